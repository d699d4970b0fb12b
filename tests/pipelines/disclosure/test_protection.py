"""The audit that picks the withheld cells. A whole quarter's flags are in test_figures.py."""

import itertools

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.disclosure.cells import Source
from pipelines.disclosure.protection import protect
from pipelines.disclosure.rules import is_sensitive
from pipelines.settings.publication import Publication

RULES = Publication(min_employers=3, max_dominance=0.85)
COLUMNS = ["a", "b", "c"]


def units(*rows):
    return pd.DataFrame(rows, columns=[*COLUMNS, "amount"]).rename_axis("legal_unit").reset_index()


def withheld(samples, domains, public=(), **options):
    """Each cell as its domain and level, such as ("a:b", "p:q")."""
    groupings = [(), *(tuple(domain.split(":")) for domain in domains)]
    cells = protect(
        [Source(each, groupings, public) for each in samples], RULES, **options
    ).withheld
    return {(":".join(grouping), ":".join(levels)) for grouping, levels in cells}


def by_a(**employers):
    return units(*((level, "x", "x", 1) for level, n in employers.items() for _ in range(n)))


def hidden_levels(*samples, **options):
    return {level for _, level in withheld(samples, ["a"], **options)}


def test_nothing_is_hidden_without_need():
    assert hidden_levels(by_a(p=3, q=4), by_a(p=5, q=3)) == set()


def test_a_small_cell_of_either_sample_takes_the_next_smallest_with_it():
    ample, thin = by_a(p=9, q=5, r=3), by_a(p=9, q=5, r=2)
    assert hidden_levels(ample, thin) == hidden_levels(thin, ample) == {"q", "r"}


def test_two_lone_employers_do_not_hide_each_other():
    sample = by_a(p=9, q=5, r=1, s=1)
    assert hidden_levels(sample, sample) == {"q", "r", "s"}


def test_dominance_is_an_employers_whole_amount_however_many_rows_it_has():
    sample = by_a(p=9, q=5, r=4)
    assert hidden_levels(sample.assign(amount=[1] * 16 + [9, 9])) == set()
    one_employer = sample.assign(amount=[1] * 16 + [9, 9], legal_unit=[*range(17), 16])
    assert hidden_levels(one_employer) == {"q", "r"}


def test_a_tiny_sample_hides_the_whole():
    assert withheld([by_a(p=2), by_a(p=9)], []) == {("", "")}


def test_a_cell_that_another_table_withholds_is_protected_here_too():
    found = hidden_levels(by_a(p=9, q=5, r=4), is_hidden=lambda cell: cell[1] == ("p",))
    assert found == {"p", "r"}


def test_a_margin_that_is_public_is_never_the_protection():
    cells = {"pp": 9, "pq": 1, "qp": 8, "qq": 7}
    sample = units(*((*cell, "x", 1) for cell, n in cells.items() for _ in range(n)))
    found = withheld([sample], ["a", "b", "a:b"], public=[(), ("a",), ("b",)])
    assert found == {("a:b", ":".join(cell)) for cell in cells}


def test_a_lone_employer_cannot_learn_the_other_lone_one_of_a_rectangle():
    """With only the four corners withheld, the difference of the two lone employers is known."""
    cells = dict.fromkeys(map("".join, itertools.product("pqr", repeat=2)), 20)
    cells |= {"pp": 1, "qq": 1, "pq": 4, "qp": 4}
    sample = units(*((*cell, "x", 1) for cell, n in cells.items() for _ in range(n)))
    assert {"p:r", "q:r", "r:p", "r:q"} & {
        level for _, level in withheld([sample], ["a", "b", "a:b"])
    }


def test_an_anonymous_amount_protects_a_lone_employer():
    sample = by_a(p=9, q=5, r=2)
    assert hidden_levels(sample.assign(legal_unit=[*range(15), None])) == set()


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 100)), min_size=1, max_size=8))
def test_one_cell_is_judged_by_its_legal_units(rows):
    table = pd.DataFrame(rows, columns=["unit", "amount"])
    parts = [each for each in table.groupby("unit")["amount"].sum() if each]
    expected = bool(parts) and breaks_a_rule(np.array(parts))
    assert is_sensitive(table["amount"], table["unit"], RULES) == expected


@st.composite
def samples(draw):
    """Up to 18 finest cells; some are empty, some small and some dominated."""
    rows = [("p", "p", "p", 1)]
    for cell in itertools.product("pqr", "pqr", "pq"):
        rows += [(*cell, 1)] * draw(st.sampled_from([5, 4, 3, 6, 7, 8, 0, 0, 1, 2]))
        rows += [(*cell, 60)] * (draw(st.integers(0, 19)) == 19)
    return units(*rows)


def indicators(sample, domains):
    """Each cell as a vector over employers, whereas the code works on finest cells."""
    found = {("", ""): np.ones(len(sample), dtype=bool)}
    for domain in domains:
        levels = np.array([":".join(row) for row in sample[domain.split(":")].to_numpy()])
        found |= {(domain, level): levels == level for level in set(levels)}
    return found


def breaks_a_rule(vacancies):
    *rest, _, largest = [0, *sorted(vacancies)]
    return len(vacancies) < 3 or largest > 0.85 * sum(vacancies) or 10 * sum(rest) < largest


@settings(max_examples=6)
@given(
    samples(),
    samples(),
    st.lists(st.sampled_from(["a", "b", "c", "a:b", "b:c", "a:b:c"]), min_size=1, unique=True),
)
def test_no_sensitive_cell_is_a_combination_of_released_ones(surveyed, linked, domains):
    hidden = withheld([surveyed, linked], domains)
    finest = ":".join(name for name in COLUMNS if name in "".join(domains))
    for sample in (surveyed, linked):
        cells, vacancies = indicators(sample, domains), sample["amount"].to_numpy()
        released = [np.zeros(len(sample)), *(cells[key] for key in cells.keys() - hidden)]
        rank = np.linalg.matrix_rank(released)
        for key, members in (cells | indicators(sample, [finest])).items():
            if breaks_a_rule(vacancies[members]):
                assert np.linalg.matrix_rank([*released, members]) > rank, key
