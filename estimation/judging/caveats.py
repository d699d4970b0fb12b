"""Everything that can be said against a figure, and the quality that follows from it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from estimation.errors import CaveatWarning, DomainWarning, EstimationWarning, OptionError, suggest

Quality = Literal["good", "caution", "unreliable", "bias_risk"]
_MARKS: tuple[Quality, ...] = ("bias_risk", "unreliable", "caution")
SEPARATOR = "; "


@dataclass(frozen=True)
class Caveat:
    """What one code in the column `caveats` means.

    Args:
        severity: The best quality that a figure with it can have.
        text: One or two sentences: what is wrong, and what to do.
        warning: The class of the warning that sums it up, if it calls for one.

    Example:
        >>> CAVEATS["no_donors"].severity
        'unreliable'
    """

    severity: Quality
    text: str
    warning: type[EstimationWarning] | None = CaveatWarning


CAVEATS: dict[str, Caveat] = {
    "too_few_units": Caveat(
        "unreliable",
        "Too few units for an estimate or its standard error, which are left empty.",
        DomainWarning,
    ),
    "one_cluster": Caveat(
        "unreliable",
        "The domain lies in one cluster, which leaves no degrees of freedom for a standard error.",
        DomainWarning,
    ),
    "no_donors": Caveat(
        "unreliable", "The domain has no donors, so nothing in the figure was observed there."
    ),
    "impossible": Caveat(
        "unreliable",
        "The figure is impossible: a share outside 0 to 1, or a negative amount. Try a family "
        "that keeps to the outcome's range, such as family='binomial', or matching.",
        DomainWarning,
    ),
    "scaled_weights": Caveat(
        "unreliable",
        "The survey weights have a mean of 1, so they do not count the population, as totals and "
        "propensities need. Scale them to the population size, or use entropy weights for a mean.",
    ),
    "few_donors": Caveat("caution", "A few donors carry most of the weight."),
    "skewed": Caveat(
        "caution",
        "The outcome is too skewed for so few units, so the interval is likely to be too narrow.",
    ),
    "no_variation": Caveat(
        "caution", "The donors show no variation, so the standard error says nothing."
    ),
    "population_size_inflates": Caveat(
        "caution",
        "Dividing by the given population_size, and not by the sum of the weights, inflates the "
        "standard error. Leave it out for means and shares.",
    ),
    "thin_overlap": Caveat(
        "caution",
        "Few units are in both samples, here or in a group that weighs much, so the correction "
        "rests partly on assumption. The table `pooling` of the diagnostics names the group.",
    ),
    "heaped": Caveat(
        "caution",
        "Very many donors have exactly this value, so the quantile hardly responds to change and "
        "its standard error may be 0. The share at that value says more.",
        None,
    ),
    "no_overlap": Caveat(
        "bias_risk",
        "Too few units are in both samples for any correction. Is the key written alike in both?",
    ),
    "domain_not_in_model": Caveat(
        "bias_risk",
        "The model does not know the domain, so the figure misses whatever sets the domain apart. "
        "Add it to the formula, or use dr.",
    ),
    "model_misfit": Caveat(
        "bias_risk",
        "The donors' residuals contradict the model by enough to move the figure. Try another "
        "family, other terms, or dr.",
    ),
    "poor_matches": Caveat(
        "bias_risk",
        "The matched donors differ from the survey's units by enough to move the figure.",
    ),
    "one_covariate_dominates": Caveat(
        "bias_risk",
        "One covariate's scale dominates the distance, so the others are hardly matched. Use "
        "NN(scale=True).",
    ),
    "weighting_column_not_in_model": Caveat(
        "bias_risk",
        "The column that weighs the statistic predicts the outcome but is not in the model. Add "
        "it to the formula.",
    ),
    "donors_outside_subset": Caveat(
        "bias_risk",
        "subset() restricts the survey only, and some donors are outside it. Filter the donors "
        "too, or use by=.",
    ),
    "pseudo_weights_ignored": Caveat(
        "bias_risk",
        "Matching gives each donor one place, whatever its pseudo-weight. Use glm, ipw or dr, or "
        "put what the weights depend on in the formula.",
    ),
    "no_correction": Caveat(
        "bias_risk", "These are the donors' own figures, with no correction for selection.", None
    ),
    "classifies": Caveat(
        "bias_risk", "Matching on observed values rounds each prediction to the nearest one.", None
    ),
    "selected_terms": Caveat(
        "caution",
        "Neighbours were matched on terms that a penalty chose, so the error may be too small.",
        None,
    ),
    # The rest rest on a publisher's own limits and knowledge, so `estimate` never sets them.
    "imprecise": Caveat("caution", "The standard error is large beside the estimate.", None),
    "very_imprecise": Caveat(
        "unreliable", "The standard error is very large beside the estimate.", None
    ),
    "few_degrees": Caveat(
        "unreliable",
        "One or two units make most of the variance, so the standard error is itself very unsure.",
        None,
    ),
    "small_sample": Caveat("caution", "One of the samples has few units here.", None),
    "very_small_sample": Caveat("unreliable", "One of the samples has very few units here.", None),
    "ignores_covariates": Caveat(
        "bias_risk", "The estimator leaves out covariates that are held to explain selection.", None
    ),
    "sources_disagree": Caveat(
        "bias_risk", "The estimator relies on a covariate that the two sources measure differently."
    ),
    "series_break": Caveat(
        "bias_risk", "The change spans a break in the series, so its ends are not comparable.", None
    ),
    "modelled": Caveat(
        "caution", "The figure rests on a model of all areas as well as on this area's data.", None
    ),
    "assumed_drift": Caveat(
        "caution",
        "There are too few past flashes to measure the drift since the base quarter, so the "
        "interval includes a cautious default.",
        None,
    ),
    "old_base": Caveat(
        "bias_risk", "The survey behind the flash is old, so its correction may be outdated.", None
    ),
    "register_changed": Caveat(
        "bias_risk",
        "The register has changed sharply since the base quarter, so the correction may not hold.",
        None,
    ),
}


def with_caveats(caveats: Iterable[str], found: Mapping[str, Any]) -> list[str]:
    """Add codes to the `caveats` of some figures.

    Args:
        caveats: The text that each figure has so far.
        found: For each code in `CAVEATS`, whether it applies: one value, or one for each figure.

    Returns:
        Each figure's codes, joined by "; ".

    Example:
        >>> with_caveats(["", "few_donors"], {"imprecise": [False, True]})
        ['', 'few_donors; imprecise']
    """
    codes = [codes_of(text) for text in caveats]
    for code, applies in found.items():
        for place in np.flatnonzero(np.broadcast_to(applies, len(codes))):
            codes[place].append(code)
    return [SEPARATOR.join(code for code in CAVEATS if code in own) if own else "" for own in codes]


def quality(caveats: str) -> Quality:
    """Return the quality of a figure, which is that of its worst caveat.

    Args:
        caveats: The figure's codes, as `to_frame` gives them.

    Returns:
        "good", "caution", "unreliable" or "bias_risk".

    Example:
        >>> quality(""), quality("few_donors; no_donors")
        ('good', 'unreliable')
    """
    return next(iter(quality_marks(caveats)), "good")


def quality_marks(caveats: str) -> tuple[Quality, ...]:
    """Return every mark that a reader should see on a figure, the worst first.

    A risk of bias and a lack of precision are different faults, so neither hides the other.

    Args:
        caveats: The figure's codes, as `to_frame` gives them.

    Returns:
        "bias_risk" if it applies, then "unreliable" or else "caution". A good figure has none.

    Example:
        >>> quality_marks("few_donors; no_donors; model_misfit"), quality_marks("")
        (('bias_risk', 'unreliable'), ())
    """
    for code in set(codes_of(caveats)) - CAVEATS.keys():
        raise OptionError(f"Unknown caveat '{code}'. {suggest(code, CAVEATS)}")
    severities = {CAVEATS[code].severity for code in codes_of(caveats)}
    if "unreliable" in severities:
        severities.discard("caution")
    return tuple(mark for mark in _MARKS if mark in severities)


def codes_of(caveats: str) -> list[str]:
    return caveats.split(SEPARATOR) if caveats else []
