"""The flash: a month's offers, corrected with the survey and the overlap of the base quarter."""

from pathlib import Path
from typing import Any

import pandas as pd

from estimation import with_caveats
from pipelines.common.errors import InputError
from pipelines.common.periods import Month, Quarter
from pipelines.disclosure.suppression import Suppression
from pipelines.estimating.calls import headline_alone, is_share
from pipelines.estimating.drift import (
    drift_scale,
    months_between,
    past_drifts,
    register_change,
    unsettled,
    with_drift,
)
from pipelines.estimating.fitting import fit_quarter
from pipelines.estimating.quality import judged
from pipelines.estimating.samples import QuarterSamples
from pipelines.releases.release import Release
from pipelines.settings.breaks import breaks_between
from pipelines.settings.flash import Flash
from pipelines.settings.outcomes import Category
from pipelines.tables.columns import FIGURE_COLUMNS, FIGURE_KEY
from pipelines.tables.flash_base import base_of
from pipelines.tables.flash_history import flash_revisions
from pipelines.tables.samples import SAMPLES, kept_levels, rule_of, samples_of
from pipelines.tables.stage import (
    Build,
    Check,
    Facts,
    Finding,
    Stage,
    replaced_releases,
    write_tables,
)
from pipelines.tables.table import Table, number, text

FLASH_ESTIMATES = Table(
    "flash_estimates",
    "Provisional national shares and pay on a month's last day, by the headline estimator. There "
    "are no totals, since the size of a register follows law and habit as much as the market.",
    {
        **FIGURE_COLUMNS,
        "se": number("Its standard error: the two samples' and the drift's together."),
        "base_quarter": text("The published quarter whose survey and overlap were used."),
        "drift": number("The standard deviation of the drift that the old survey cannot see."),
    },
    key=FIGURE_KEY,
    audience="public",
    period=Month,
)


def _context(build: Build) -> dict[str, Any]:
    """Return what the flash takes from other releases, and from settings that are not recorded."""
    base, settings = base_of(build), build.settings
    breaks = breaks_between(settings, base.period, build.period)
    return {
        "base": str(base.period),
        "outcomes": [name for name in settings.outcome_specs if name in base.manifest.outcomes],
        "levels": _levels(build, base),
        "register": _register_size(base.table("cbop_units")),
        "disagree": bool(base.table("estimates")["caveats"].str.contains("sources_disagree").any()),
        "rules": settings.flash.model_dump(exclude={"enabled"}),
        "broken": [name for name in settings.outcome_specs if any(b.touches(name) for b in breaks)],
        "replaced": replaced_releases(build),
        "drifts": _past_drifts(build).to_dict("records"),
    }


def _levels(build: Build, base: Release) -> dict[str, list[str]]:
    """Return the base's levels, except for a category that has been redefined since."""
    kept = dict(base.manifest.kept_levels)
    for name, spec in build.settings.outcome_specs.items():
        if not (isinstance(spec, Category) and name in base.manifest.outcomes):
            continue
        if kept.get(name, {}).get("rule") != rule_of(spec):
            kept[name] = kept_levels(build)[name]
    return {name: each["levels"] for name, each in kept.items()}


def _past_drifts(build: Build) -> pd.DataFrame:
    releases = [each for each in build.releases if each.period < build.period]
    if (past := flash_revisions(releases)).empty:
        return pd.DataFrame()
    spans = [map(Quarter.parse, each) for each in past[["base_quarter", "quarter"]].to_numpy()]
    months = pd.Series([months_between(*each) for each in spans], past.index)
    past["scale"] = drift_scale(past["flash"], is_share(past, build.settings), months)
    return past_drifts(past, build.settings.flash)


def _register_size(employers: pd.DataFrame) -> dict[str, int]:
    return {"employers": len(employers), "places": int(employers["vacancies"].sum())}


def register_steady(build: Build) -> Finding:
    """The register has about as many linked employers and places as in the base quarter."""
    context = build.context("flash_estimates")
    limit = context["rules"]["max_register_change"]
    now = _register_size(build.table("cbop_units"))
    measure, change = register_change(now, context["register"])
    message = f"{now[measure]:,} linked {measure}, {change:+.0%} on {context['base']}."
    return Finding(abs(change) <= limit, change, message, limit)


def _samples(build: Build) -> QuarterSamples:
    """Return the month's donors and the base's survey, for the headline's national figures."""
    settings, context = build.settings, build.context("flash_estimates")
    if not context["outcomes"]:
        raise InputError(f"{context['base']} has none of the outcomes in {settings.path}.")
    settings = headline_alone(settings, domains=(), outcomes=tuple(context["outcomes"]))
    return samples_of(build, settings, Quarter.parse(context["base"]), context["levels"])


def _flash_estimates(build: Build, folder: Path) -> Facts:
    samples, context = _samples(build), build.context("flash_estimates")
    settings, age = samples.settings, months_between(samples.quarter, build.period)
    figures = fit_quarter(samples)["figures"].drop(columns="deviations", errors="ignore")
    figures = figures[~figures["statistic"].str.endswith("total")].reset_index(drop=True)
    shares = is_share(figures, settings)
    rules, has_changed = Flash(**context["rules"]), not register_steady(build).passed
    drifts = pd.DataFrame(context["drifts"], columns=["outcome", "statistic", "drift", "quarters"])
    figures = with_drift(
        figures,
        drift_scale(figures["estimate"], shares, age),
        unsettled(drifts, rules) if has_changed else drifts,
        rules,
        settings.estimation.confidence,
    )
    for limit in ("ci_low", "ci_high"):
        figures[limit] = figures[limit].mask(shares, figures[limit].clip(0, 1))
    found = {
        "assumed_drift": figures.pop("is_assumed"),
        "old_base": age > rules.old_base_months,
        "register_changed": has_changed,
        "series_break": figures["outcome"].isin(context["broken"]),
    }
    found = {code: pd.Series(applies, figures.index) for code, applies in found.items()}
    figures["caveats"] = pd.array(with_caveats(figures["caveats"], found), dtype="str")
    figures = judged(figures, settings, context["disagree"]).assign(
        suppressed=Suppression(samples, build.replaced).of_estimates, base_quarter=context["base"]
    )
    return write_tables({FLASH_ESTIMATES.name: figures.drop(columns=["domain", "level"])}, folder)


STAGES = (
    Stage(
        "flash_estimates",
        "The month's shares and pay, with an interval that includes the drift since the base.",
        _flash_estimates,
        upstream=SAMPLES,
        settings=("of_fits", "publication"),
        context=_context,
        tables=(FLASH_ESTIMATES,),
        checks=(Check(register_steady),),
    ),
)
