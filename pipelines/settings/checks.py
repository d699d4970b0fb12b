"""The [checks] table of wakat.toml: which checks stop a quarter, and their limits."""

from typing import Annotated

from pydantic import AfterValidator, NonNegativeFloat, NonNegativeInt, PositiveFloat

from estimation.options import OneOrMore, Options
from pipelines.settings.values import Fraction


def _with_rule_fields(blocking: tuple[str, ...]) -> tuple[str, ...]:
    """Always include `rule_fields`. To allow a missing field, list it in cleaning.absent_fields."""
    return tuple(dict.fromkeys(("rule_fields", *blocking)))


class Checks(Options):
    blocking: Annotated[OneOrMore[str], AfterValidator(_with_rule_fields)] = (
        "rule_fields",
        "snapshot_date",
        "fates_add_up",
        "unreadable_offers",
        "offer_count",
        "link_rate",
        "unique_keys",
        "missing_regions",
        "categories_without_donor",
        "failed_replicates",
    )
    max_late_offers: Fraction = 0.2
    max_unreadable: Fraction = 0.05
    max_missing: Fraction = 0.5
    max_offer_change: NonNegativeFloat = 0.5
    min_link_rate: Fraction = 0.4
    max_register_drift: NonNegativeFloat = 0.25
    max_missing_regions: NonNegativeInt = 0
    max_changed_fields: NonNegativeInt = 0
    max_changed_contract_types: NonNegativeInt = 0
    max_failed_replicates: Fraction = 0.05
    max_disagreement: PositiveFloat = 3
    max_vacancies_per_employee: PositiveFloat = 12
    max_covariate_shift: Fraction = 0.05
