"""The settings as provenance records them.

The record of an unchanged wakat.toml must never change, or its published quarters would pass for
outdated. So the keys listed here are always recorded, and any other only when it is not at its
default. Never add to this list.
"""

from typing import Any

from estimation.options import Options

_CONDITION = "field equals contains at_least at_most all_of any_of none_of label"
# Each section has its own keys in their order, and then the keys of its inner tables.
_ALWAYS_RECORDED = {
    "": "format synthetic inputs cleaning survey estimation outcomes estimators publication",
    "inputs": "frame_columns survey_columns offer_columns categories merge encoding decimal",
    "cleaning": f"excluded_contracts traineeship_words exclude {_CONDITION}",
    "survey": "strata clusters fpc poisson replicate_weights single_unit_strata columns kind scale",
    "estimation": "outcomes covariates estimators headline k family variance replicates "
    "mini_replicates donor_fpc seed confidence domains population_size totals donor_links",
    "outcomes": _CONDITION,
    "publication": "min_employers max_dominance caution_cv unreliable_cv caution_units "
    "unreliable_units",
}


def recorded(value: Any, dumped: Any, section: str = "") -> Any:
    """Take the unlisted keys that are at their defaults out of `dumped`, the JSON of `value`."""
    if isinstance(value, dict):
        return {key: recorded(value[key], each, section) for key, each in dumped.items()}
    if isinstance(value, tuple):
        return [recorded(*pair, section) for pair in zip(value, dumped, strict=True)]
    if not isinstance(value, Options):
        return dumped
    always = [key for key in _ALWAYS_RECORDED.get(section, "").split() if key in dumped]
    changed = [
        key
        for key in dumped
        if key not in always and getattr(value, key) != type(value).model_fields[key].get_default()
    ]
    return {
        key: recorded(getattr(value, key), dumped[key], section or key)
        for key in (*always, *changed)
    }
