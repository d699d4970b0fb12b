import itertools

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from pipelines.estimating.suppression import suppressed_domains
from pipelines.settings.publication import Publication

RULES = Publication(min_employers=3, max_dominance=0.85)
COLUMNS = ["a", "b", "c"]


def units(*rows):
    return pd.DataFrame(rows, columns=[*COLUMNS, "vacancies"]).assign(weight=1.0)


def by_a(**employers):
    return units(*((level, "x", "x", 1) for level, n in employers.items() for _ in range(n)))


def hidden_levels(surveyed, linked):
    return {level for _, level in suppressed_domains(surveyed, linked, ["a"], RULES)}


def test_nothing_is_hidden_without_need():
    assert hidden_levels(by_a(p=3, q=4), by_a(p=5, q=3)) == set()


def test_a_small_cell_of_either_sample_takes_the_next_smallest_with_it():
    ample, thin = by_a(p=9, q=5, r=3), by_a(p=9, q=5, r=2)
    assert hidden_levels(ample, thin) == hidden_levels(thin, ample) == {"q", "r"}


def test_two_lone_employers_do_not_hide_each_other():
    sample = by_a(p=9, q=5, r=1, s=1)
    assert hidden_levels(sample, sample) == {"q", "r", "s"}


def test_dominance_counts_the_survey_weight():
    sample = by_a(r=3, p=9, q=5)
    heavy = sample.assign(weight=[50.0] + [1.0] * 16)
    assert hidden_levels(heavy, sample) == {"q", "r"}


def test_a_tiny_sample_hides_the_whole():
    assert suppressed_domains(by_a(p=2), by_a(p=9), [], RULES) == {("", "")}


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


def is_sensitive(vacancies):
    return len(vacancies) < 3 or vacancies.max() > 0.85 * vacancies.sum()


@given(
    samples(),
    samples(),
    st.lists(st.sampled_from(["a", "b", "c", "a:b", "b:c", "a:b:c"]), min_size=1, unique=True),
)
def test_no_sensitive_cell_is_a_combination_of_released_ones(surveyed, linked, domains):
    hidden = suppressed_domains(surveyed, linked, domains, RULES)
    finest = ":".join(name for name in COLUMNS if name in "".join(domains))
    for sample in (surveyed, linked):
        cells, vacancies = indicators(sample, domains), sample["vacancies"].to_numpy()
        released = [np.zeros(len(sample)), *(cells[key] for key in cells.keys() - hidden)]
        rank = np.linalg.matrix_rank(released)
        for key, members in (cells | indicators(sample, [finest])).items():
            if is_sensitive(vacancies[members]):
                assert np.linalg.matrix_rank([*released, members]) > rank, key
