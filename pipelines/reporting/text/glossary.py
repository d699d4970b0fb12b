"""The words for wakat's own codes. Those marked `translatable` reach the public."""

from estimation import CAVEATS
from pipelines.reporting.text.language import translatable

SURVEY_FIGURES = {
    "vacancies": translatable("Job vacancies"),
    "employers": translatable("Employers with a vacancy"),
    "vacancy_rate": translatable("Job vacancy rate"),
}
STATISTICS = {
    "vacancy_share": translatable("share of vacancies"),
    "vacancy_total": translatable("number of vacancies"),
    "vacancy_median": translatable("median"),
    "vacancy_mean": translatable("mean"),
    "vacancy_p10": translatable("lowest decile"),
    "vacancy_p25": translatable("lower quartile"),
    "vacancy_p75": translatable("upper quartile"),
    "vacancy_p90": translatable("highest decile"),
    "mean": translatable("share at the average employer"),
    "total": translatable("sum of employers’ shares"),
}
QUALITIES = {
    "good": translatable("good"),
    "caution": translatable("use with caution"),
    "unreliable": translatable("unreliable"),
    "bias_risk": translatable("risk of bias"),
}
QUALITY_MEANINGS = {
    "good": translatable("The estimate is precise enough for ordinary use."),
    "caution": translatable("The estimate is imprecise, rests on few employers, or has a caveat."),
    "unreliable": translatable("The estimate is too uncertain to support a conclusion."),
    "bias_risk": translatable("The estimate may be off by more than its interval shows."),
}
CAUSES = {
    "snapshot": translatable("the job offers"),
    "frame": translatable("the register of employers"),
    "survey": translatable("the survey’s data"),
    "occupations": translatable("the survey’s occupations"),
    "settings": translatable("the settings of the method"),
    "code": translatable("the software"),
}

_SEAT = translatable("By the employer’s seat, not by the place of work.")
_WORKPLACE = translatable("By the place of work, not by the employer’s seat.")
GEOGRAPHY = {"region": _SEAT, "county": _SEAT, "work_region": _WORKPLACE, "work_county": _WORKPLACE}

PAY_UNIT = translatable("{currency} a month, gross and for full-time work, as advertised")

# These say why offers are left out. Each completes "Left out are offers ...".
OTHER_FATES = translatable("that fail other rules")
FATES = {
    "no_identifier": translatable("that do not identify their employer"),
    "not_in_frame": translatable("whose employer could not be found"),
    "contract_type": translatable("that are not for a contract of employment"),
    "not_a_job": translatable("for traineeships and other programmes"),
    "outdated": translatable("that were not valid on the day"),
    "abroad": translatable("for work abroad"),
    "duplicate": translatable("that repeat another"),
}

# The public cannot act on the library's advice, so each caveat gets a few words instead.
PUBLIC_CAVEATS = {
    code: reason
    for reason, codes in {
        translatable("large sampling error"): "imprecise very_imprecise few_degrees",
        translatable("few employers in the sample"): "small_sample very_small_sample "
        "too_few_units one_cluster",
        translatable("no offers from this group"): "no_donors",
        translatable("a value outside the possible range"): "impossible",
        translatable("a few employers weigh heavily"): "few_donors",
        translatable("the interval may be too narrow"): "skewed no_variation selected_terms",
        translatable("many offers have exactly this value"): "heaped",
        translatable("doubt about the weights"): "scaled_weights population_size_inflates "
        "pseudo_weights_ignored",
        translatable("few employers are in both sources"): "thin_overlap no_overlap",
        translatable("the model leaves out something that matters"): "domain_not_in_model "
        "weighting_column_not_in_model ignores_covariates donors_outside_subset",
        translatable("the model fits the offers poorly"): "model_misfit poor_matches "
        "one_covariate_dominates classifies",
        translatable("no correction for who uses {register}"): "no_correction",
        translatable("the two sources disagree"): "sources_disagree",
        translatable("a break in the series"): "series_break",
        translatable("an estimate from a model"): "modelled",
        translatable("too few earlier flashes to measure their error"): "assumed_drift",
        translatable("the survey behind it is old"): "old_base",
        translatable("the number of offers has changed sharply"): "register_changed",
    }.items()
    for code in codes.split()
}

# Each name gives its measure's base, since the bases differ.
AGREEMENT = {
    "surveyed_in_cbop": "Surveyed employers that have offers in {register}",
    "no_vacancy_share": "Of those with offers: they report no vacancy",
    "employers_in_both": "In both: they have offers, and report a vacancy",
    "lower_count_share": "Of those in both: the count in {register} is lower",
    "same_count_share": "Of those in both: the counts are the same",
    "higher_count_share": "Of those in both: the count in {register} is higher",
    "count_ratio": "Of those in both: the count in {register} over the survey’s",
    "employer_coverage": "Of all employers with a vacancy: they are in {register}",
    "vacancy_coverage": "Of all vacancies: their employer is in {register}",
}
METHODS = {
    "bridged": "A model of all employers in {register}, corrected by those in the survey too.",
    "naive": "The register’s own figures, with no correction for who uses it.",
    "glm": "A regression on the register predicts the outcome of each surveyed employer.",
    "npar": "A local regression on the register predicts the outcome of each surveyed employer.",
    "nn": "Each surveyed employer takes the outcomes of the most similar ones in {register}.",
    "nn1": "Each surveyed employer takes the outcomes of the most similar ones in {register}.",
    "nn2": "Nearest neighbours by employees and vacancies alone.",
    "pmm_a": "Each surveyed employer takes the outcomes of donors with the nearest predictions.",
    "pmm_b": "Each surveyed employer takes the donors’ outcomes nearest to its own prediction.",
    "pmm_mixed": "Matching on both the donors’ predictions and their outcomes.",
    "pmm_blend": "Matching on a blend of the predictions and the covariates.",
    "ipw_mle": "Each employer in the register is weighted by the inverse of its propensity.",
    "ipw_gee": "Weighting by inverse propensities that reproduce the survey’s totals.",
    "ipw_quantile": "Inverse propensities that reproduce the survey’s totals and deciles.",
    "ipw_entropy": "Weighting by the most even weights that match the survey’s means.",
    "dr": "Doubly robust: a regression’s predictions, corrected by weighted residuals.",
    "dr_gee": "Doubly robust, with weights that reproduce the survey’s totals.",
    "dr_joint": "Doubly robust, with both models fitted together to minimise bias.",
    "dr_entropy": "Doubly robust, with entropy-balancing weights.",
}


def caveat_text(code: str) -> str:
    """Explain a caveat in full. A stored release may have a code that has since gone."""
    return CAVEATS[code].text if code in CAVEATS else code
