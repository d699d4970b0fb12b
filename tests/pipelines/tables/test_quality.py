"""The caveats that follow from the office's limits."""

import numpy as np
import pandas as pd

from pipelines.estimating.quality import judged_survey
from pipelines.settings.publication import Publication


def test_few_degrees_of_freedom_count_as_imprecision():
    rules = Publication(caution_cv=0.15, unreliable_cv=0.3)
    cases = [(0.1, np.inf), (0.1, 30), (0.1, 2), (0.1, 1), (0.2, 30), (0.4, 1)]
    figures = pd.DataFrame(cases, columns=["cv", "df"]).assign(estimate=1, n_survey=500, caveats="")
    assert judged_survey(figures, rules)[["caveats", "quality"]].to_numpy().tolist() == [
        ["", "good"],
        ["", "good"],
        ["imprecise", "caution"],  # t is 4.3, so the interval is that of a CV of 0.22
        ["few_degrees", "unreliable"],
        ["imprecise", "caution"],
        ["very_imprecise", "unreliable"],
    ]
