"""The headline's means and shares under other assumptions, and without each group of offers."""

import gc
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from estimation import EstimationError, sensitivity
from pipelines.cleaning.groups import GROUPS, group_column
from pipelines.cleaning.outcomes import value_column
from pipelines.common.errors import InputError
from pipelines.estimating.calls import planned_calls
from pipelines.estimating.fitting import stacked
from pipelines.estimating.samples import MODELLED_GROUP, OCCUPATION, QuarterSamples


def of_assumptions(samples: QuarterSamples) -> pd.DataFrame:
    """Return the baseline, other odds outside the register, and each covariate left out."""
    return stacked(_scenarios(samples))


def without_groups(samples: QuarterSamples) -> pd.DataFrame:
    """Fit the headline again without each group of offers, such as the agencies'.

    A group of very few employers is skipped, since the move would be theirs alone.
    """
    offers, tables = samples.offer_values, []
    for group in GROUPS:
        is_member = offers[group_column(group)]
        legal_units = samples.settings.country.legal_units(offers["regon"][is_member])
        if legal_units.nunique() < samples.settings.publication.min_employers:
            continue
        rest = samples.without_offers(is_member)
        found = stacked(_scenarios(rest, odds=(), leave_out=False))
        tables.append(found.assign(scenario=f"without {group} offers"))
    return stacked(tables)


def _scenarios(samples: QuarterSamples, **options: Any) -> Iterator[pd.DataFrame]:
    """Yield the library's table for each of the headline's calls on conditions or a number."""
    headline = samples.settings.headline
    for call in [] if samples.totals else planned_calls(samples):
        if headline in call.methods and call.kind != "category" and not call.domains_only:
            if samples.is_large:
                gc.collect()  # the last call's fits lie in cycles, which Python is slow to notice
            means = tuple(s for s in call.statistics if s.is_average and not s.quantile)
            own = replace(call, statistics=means, methods={headline: call.methods[headline]})
            try:
                method = own.methods_with_overlap()[headline]
                table = sensitivity(**own.arguments(), method=method, **options)
            except (EstimationError, InputError):  # with every offer, fitting tells of it
                continue
            outcome = table["outcome"].map({value_column(name): name for name in call.outcomes})
            scenario = table["scenario"].str.replace(MODELLED_GROUP, OCCUPATION)
            yield table.assign(outcome=outcome, estimator=headline, scenario=scenario)
