"""The quality report: how the bulletin's figures were made, and how far they can be trusted."""

from collections import Counter

import pandas as pd

from pipelines.reporting.content import offers, problems
from pipelines.reporting.content.flashes import flash_records
from pipelines.reporting.exports.csv_files import describe
from pipelines.reporting.pages import grids
from pipelines.reporting.pages.diagnostics import DIAGNOSTICS, worst_values
from pipelines.reporting.pages.page import Page
from pipelines.reporting.text import evidence, glossary, summary


def render_quality_report(page: Page, exported: dict[str, pd.DataFrame]) -> str:
    edition = page.edition
    estimated = [name for name in edition.kinds if name not in edition.unavailable]
    failures = problems.failures(edition)
    estimators = [*edition.estimators, *(each.estimator for each in failures)]
    return page.render(
        "report.html",
        exported={name: describe(name, table) for name, table in exported.items()},
        verdicts=summary.verdicts(page),
        agreement=summary.agreement_on_one_base(page) or evidence.agreement_finding(page),
        estimated=estimated,
        methods={name: _description(page, name) for name in estimators},
        failures=failures,
        stand_ins=problems.stand_ins(edition),
        pooling=problems.pooling(edition),
        warnings=problems.warnings(edition),
        checks=problems.checks(edition),
        failed_checks=problems.other_failed_checks(edition),
        survey_grids=grids.survey_grids(page),
        outcome_grids={
            name: grids.outcome_grids(page, edition.headline, name) for name in estimated
        },
        agreement_grids=grids.agreement_grids(page),
        samples=offers.sample_sizes(edition),
        funnel=offers.funnel(edition),
        lacking=offers.missing_offers(edition),
        flashes=flash_records(edition),
        scenario_grids=grids.scenario_grids(page),
        unidentified_grids=grids.unidentified_grids(page),
        validation=_validation(page),
        caveats=Counter(code for each in edition.figures.values() for code in each.caveats),
        diagnostics={each: found for each in DIAGNOSTICS if (found := worst_values(edition, each))},
    )


def _description(page: Page, name: str) -> str:
    options = dict(page.edition.recorded.get("estimators", {}).get(name, {}))
    line = page.fill(glossary.METHODS.get(options.pop("method", name), ""))
    listed = ", ".join(f"{key} = {value}" for key, value in options.items())
    return f"{line} With {listed}." if options else line


def _validation(page: Page) -> dict[str, dict[str, object]]:
    """Arrange the validations by group, in the customary order, and then by estimator."""
    found: dict[str, dict[str, object]] = {}
    rows = page.edition.comparison.validations
    for each in sorted(rows, key=lambda each: page.order(each.variable, each.category)):
        found.setdefault(page.category(each.variable, each.category), {})[each.estimator] = each
    return found
