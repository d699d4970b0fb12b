"""Which calls to the library a quarter needs, and with which arguments."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from estimation import (
    DR,
    NN,
    PMM,
    Bridged,
    MassImputation,
    Method,
    Quantile,
    Ratio,
    Statistic,
    Variance,
    make_variance,
)
from pipelines.cleaning.outcomes import value_column
from pipelines.estimating.samples import MODELLED_GROUP, QuarterSamples
from pipelines.settings.project import Settings

_MEAN = Statistic(name="mean")
TOTAL = Statistic(name="total", total=True)
OF_VACANCIES = (
    Ratio("vacancies", name="vacancy_share"),
    Statistic(name="vacancy_total", times="vacancies", total=True),
)
_OF_SHARES = (_MEAN, TOTAL, *OF_VACANCIES)
QUANTILES = {
    "vacancy_p10": 0.1,
    "vacancy_p25": 0.25,
    "vacancy_median": 0.5,
    "vacancy_p75": 0.75,
    "vacancy_p90": 0.9,
}
MEANS = ("mean", "vacancy_share", "vacancy_mean")
STATISTICS = {
    "condition": _OF_SHARES,
    "category": _OF_SHARES,
    "number": (
        _MEAN,
        Ratio("vacancies", name="vacancy_mean"),
        *(Quantile(share, "vacancies", name) for name, share in QUANTILES.items()),
    ),
}


@dataclass(frozen=True)
class Call:
    """Outcomes of one kind that the same offers have, and estimators that treat them alike."""

    samples: QuarterSamples
    outcomes: tuple[str, ...]
    methods: dict[str, Method]
    statistics: tuple[Statistic, ...]
    domains: tuple[str, ...] = ()
    on_rows: bool = False  # true if a unit is an employer's major occupation group
    domains_only: bool = False  # another call gives the national figures

    @property
    def kind(self) -> str:
        return self.samples.settings.outcome_specs[self.outcomes[0]].kind

    def arguments(self) -> dict[str, Any]:
        """Return the arguments that `estimate` and `sensitivity` share, but for the methods."""
        samples, chosen = self.samples, self.samples.settings.estimation
        if self.on_rows:
            imputes = all(
                isinstance(m, Bridged | MassImputation | NN | PMM) for m in self.methods.values()
            )
            donors, design = samples.by_row(self.outcomes, weighted=not imputes)
        else:
            donors, design = samples.by_employer(self.outcomes)  # type: ignore[assignment]
        names = [value_column(name) for name in self.outcomes]
        left = f"C({names[0]})" if self.kind == "category" else " + ".join(names)
        return {
            "formula": f"{left} ~ {chosen.covariates}{f' + {MODELLED_GROUP}' * self.on_rows}",
            "nonprob": donors,
            "design": design,
            "statistic": self.statistics,
            "population_size": samples.population_size,
            "seed": chosen.seed,
        }

    def methods_with_overlap(self) -> dict[str, Method]:
        """Return the methods, with `bridged` given the overlap of earlier quarters."""
        if not any(isinstance(each, Bridged) for each in self.methods.values()):
            return self.methods
        options = self.samples.overlap_options(self.outcomes, on_rows=self.on_rows)
        return {
            label: each.with_defaults(**options) if isinstance(each, Bridged) else each
            for label, each in self.methods.items()
        }

    @property
    def variance(self) -> Variance:
        in_paper = not any(isinstance(each, Bridged) for each in self.methods.values())
        return variance_of(self.samples.settings, in_paper and self.kind == "condition")


def is_share(figures: pd.DataFrame, settings: Settings) -> pd.Series:
    """Mark the figures whose outcome is not a number, so that their means lie between 0 and 1."""
    specs = settings.outcome_specs
    return ~figures["outcome"].isin([name for name in specs if specs[name].kind == "number"])


def headline_alone(settings: Settings, **changes: Any) -> Settings:
    """Return the settings with no estimator but the headline, and `changes` to [estimation]."""
    alone = {"estimators": (settings.headline,), "donor_links": ()}
    chosen = settings.estimation.model_copy(update=alone | changes)
    return settings.model_copy(update={"estimation": chosen})


def variance_of(settings: Settings, for_papers_table: bool = False) -> Variance:
    """Choose the variance. Only the paper's table needs the refitting bootstrap."""
    chosen = settings.estimation
    options: dict[str, Any] = {
        "variance": chosen.variance,
        "mini_replicates": chosen.mini_replicates,
        "donor_fpc": chosen.donor_fpc,
        "workers": chosen.scheduler or chosen.workers,
    }
    if chosen.variance == "refitting_bootstrap":
        options |= {"variance": "bootstrap", "mini_bootstrap": "report"}
    elif chosen.variance == "bootstrap" and for_papers_table:
        options |= {"linearise": "matching", "mini_bootstrap": "report"}
    elif chosen.variance == "bootstrap":
        options |= {"linearise": "all"}
    return make_variance(options, chosen.replicates)


def planned_calls(samples: QuarterSamples) -> list[Call]:
    """Plan the calls. An outcome uses only the offers that have it, so none changes another."""
    groups: dict[object, list[str]] = {}
    for name in samples.outcomes:
        is_condition = samples.settings.outcome_specs[name].kind == "condition"
        gaps = samples.offer_values[value_column(name)].isna().to_numpy().tobytes()
        groups.setdefault(gaps if is_condition else name, []).append(name)
    return [call for names in groups.values() for call in _merged(_calls(samples, tuple(names)))]


def gives_shares(method: Method) -> bool:
    """Whether it can estimate a category without rounding it to the likeliest level."""
    own = method.matching if isinstance(method, DR) and method.matching else method
    return gives_quantiles(own) and not any(getattr(own, key, None) for key in ("penalty", "model"))


def gives_quantiles(method: Method) -> bool:
    own = method.matching if isinstance(method, DR) else method
    return not isinstance(own, PMM) or own.distance == "a"


def _calls(samples: QuarterSamples, outcomes: tuple[str, ...]) -> Iterator[Call]:
    """Yield the one or two calls that each estimator needs."""
    settings = samples.settings
    spec, headline = settings.outcome_specs[outcomes[0]], settings.headline
    splits_groups = spec.is_occupation and samples.has_rows
    # Occupations are not broken down by major group, since each of them lies in just one.
    by_group = samples.has_rows and not spec.is_occupation
    every_domain = settings.employer_domains if by_group else samples.unit_domains
    for label, method in settings.methods_for(spec).items():
        adds_up = isinstance(method, Bridged | MassImputation | DR)
        is_apt = spec.kind != "category" or (
            gives_shares(method) and (adds_up or not splits_groups)
        )
        if not is_apt and label != headline:
            continue
        statistics = tuple(
            each
            for each in STATISTICS[spec.kind]
            if not (samples.totals and each.times)
            and (gives_quantiles(method) or not each.quantile)
        )
        on_rows = samples.has_rows and (splits_groups or isinstance(method, Bridged))
        by_domain = spec.kind == "condition" or label == headline
        domains = (every_domain if on_rows else samples.unit_domains) if by_domain else ()
        call = Call(samples, outcomes, {label: method}, statistics, tuple(domains), on_rows)
        if spec.kind == "category" and domains:
            # Categories by domain are most of the work, so only vacancies are divided so finely.
            of_vacancies = tuple(each for each in statistics if each.times)
            yield replace(call, statistics=statistics[: -len(of_vacancies)], domains=())
            call = replace(call, statistics=of_vacancies)
        yield call
        rest = tuple(name for name in every_domain if name not in domains)
        if rest and label == headline:
            yield replace(call, domains=rest, on_rows=True, domains_only=True)


def _merged(calls: Iterator[Call]) -> list[Call]:
    """Join calls that differ only in their estimators, which then share fits and replicates."""
    merged: dict[object, Call] = {}
    for call in calls:
        [method] = call.methods.values()
        own = type(method) if call.on_rows else isinstance(method, Bridged)
        key = call.statistics, call.domains, call.on_rows, own
        earlier = merged[key].methods if key in merged else {}
        merged[key] = replace(call, methods=earlier | call.methods)
    return list(merged.values())
