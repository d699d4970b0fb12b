"""Arrow reads a file just as Python does, or leaves it to Python."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.cleaning import arrow_records
from pipelines.cleaning.records import ParsedBatch
from pipelines.common.errors import InputError
from pipelines.settings.project import Settings

SETTINGS = Settings()
PATHS = ["a", "b", "a.a", "a.b", "b.a"]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(' a1":é', max_size=4),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Gives each path's texts, the fields' names, and whether Arrow read the last file."""
    folder = tmp_path_factory.mktemp("records")

    def read(*contents, smallest=0):
        files = [folder / f"{number}.json" for number in range(len(contents))]
        for file, content in zip(files, contents, strict=True):
            file.write_bytes(content.encode(errors="surrogateescape"))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(arrow_records, "_SMALLEST", smallest)
            found = list(arrow_records.read_batches(SETTINGS, files, PATHS))
        texts = {path: [x for b in found for x in b.texts([path]).to_pylist()] for path in PATHS}
        names = set().union(*(batch.field_names() for batch in found))
        return texts, names, not isinstance(found[-1], ParsedBatch)

    return read


@pytest.mark.parametrize(
    ("first", "second", "text", "by_arrow"),
    [
        ('"x"', '" 2022-06-30 "', "2022-06-30", True),
        ("null", '"\\u00a0"', None, True),
        ("1", "2.50", "2.5", True),
        ("0.5", "1e2", "100", True),
        ("true", "false", "false", True),
        ('["x"]', '[" y", null, ""]', "\x1fy", True),
        ('{"b": 1}', "{}", "{}", True),
        ('1}, {"a": "1 etat"', "1.0", "1", True),
        ('1}, {"a": true', "true", "true", True),
        ('1}, {"a": "x"', '"\\"a\\": 1.0"', '"a": 1.0', True),
        ("1", '"1 etat"', "1 etat", False),
        ("1", "9007199254740993", "9007199254740993", False),
        ("1", "NaN", "NaN", False),
        ('"x"', '"y", "a": "z"', "z", False),
        ('"x"', 'null, "a": "z"', "z", False),
        ('"x"', '"y", "new": 1', "y", False),
        ('"x"', '"y\\udc00"', "y?", False),
        ('"x"', '"\udcb9"', "ą", False),  # one byte of Windows-1250
        ('[{"b": 1, "c": 2}]', '[{"c": 3, "b": 4}]', "\x1f3\x1f4", False),
        ('[{"email": "x"}]', '[{"email": "y"}]', None, True),
    ],
)
def test_a_value_has_one_text_whoever_reads_it(read, first, second, text, by_arrow):
    texts, _, was_arrow = read(f'[{{"a": {first}}}]', f'[\n{{"a": {second}}}\n]')
    assert (texts["a"][-1], was_arrow) == (text, by_arrow)


@pytest.mark.parametrize(
    "text",
    [
        '[{"a": Inf}]',
        '[{"a": 01}]',
        '[{"b": 01}]',
        '[{"a": 1,}]',
        '[{"a": 1}',
        '[{"a": 1}]}{"records": []',
        '[{"a": 1}]} x',
        '[{"a": 1}]}\0',
        "null",
    ],
)
def test_a_faulty_file_gets_the_message_that_it_would_get_alone(read, text):
    with pytest.raises(InputError) as alone:
        read("[]", text)
    with pytest.raises(InputError) as later:
        read('[{"a": 1, "b": 1}, {"b": "x"}]', text)
    assert str(later.value) == str(alone.value)


@given(st.lists(st.dictionaries(st.sampled_from("ab"), VALUES), min_size=1, max_size=3), VALUES)
def test_any_records_are_read_as_python_reads_them(read, records, other):
    contents = list(map(json.dumps, (records, records[::-1], [{"a": other}], records)))
    assert read(*contents)[:2] == read(*contents, smallest=10**9)[:2]
