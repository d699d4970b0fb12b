"""Groups of columns that several tables have."""

from pipelines.tables.table import count, flag, integer, number, text

UNIT = {"regon": text("The employer's number. In Poland it is the REGON, of 9 or 14 digits.")}
FIT = {
    "outcome": text("The outcome: a condition, a category or a number of an offer."),
    "estimator": text("The estimator's name in wakat.toml."),
}
CATEGORY = {"category": text("The level of a categorical outcome, and NULL for any other.")}
STATISTIC = {
    "statistic": text(
        "mean (the average employer's share), total (the sum of those shares), "
        "vacancy_share (the share of all vacancies) or vacancy_total (their number). A "
        "number has mean (the average employer's), and over all vacancies vacancy_mean, "
        "vacancy_p10, vacancy_p25, vacancy_median, vacancy_p75 and vacancy_p90."
    )
}
DOMAIN = {
    "domain": text("The column, or a crossing such as region:size. NULL for the whole population."),
    "level": text("The domain's value, such as 02 or 02:S."),
}
INTERVAL = {
    "estimate": number(
        "The estimate. Shares are fractions. One with the caveat impossible, such as a negative "
        "count, is kept here so that parts add up, and is empty in every public file."
    ),
    "se": number(
        "Its standard error: by default the two-sample bootstrap, linearised for "
        "matching, bridged, categories and numbers."
    ),
    "ci_low": number(
        "The lower confidence limit: Student's t, stretched towards a long tail, or Korn "
        "and Graubard's for a share."
    ),
    "ci_high": number("The upper confidence limit."),
}
WITHHELD = {"suppressed": flag("True if reports and exports withhold it.")}
QUANTILES = {
    "min": number("The least value."),
    "p05": number("The 5th percentile."),
    "p25": number("The lower quartile."),
    "median": number("The median."),
    "p75": number("The upper quartile."),
    "p95": number("The 95th percentile."),
    "max": number("The greatest value."),
}
FIGURE_COLUMNS = {
    **FIT,
    **STATISTIC,
    **INTERVAL,
    "cv": number("The standard error over the estimate, as a fraction."),
    "se_with_v2": number(
        "For matching, se_refit plus the mini-bootstrap (the paper's Algorithm 3, "
        "conservative). Otherwise se_refit."
    ),
    "se_analytic": number(
        "The standard error from V1 + V2, without resampling where a closed form holds."
    ),
    "se_v1": number("The root of V1, the survey's part."),
    "se_v2": number("The root of V2, the donors' part."),
    "n_nonprob": count("Employers in the register."),
    "n_survey": count("Surveyed employers with a vacancy."),
    "failed_replicates": count("Replicates left out because a model did not converge."),
    "quality": text("good, caution, unreliable or bias_risk: that of its worst caveat."),
    **WITHHELD,
    "release": integer("The release that it comes from; see provenance."),
    "snapshot_offset_days": integer(
        "Days from the quarter's end to the snapshot. Not 0 if the night was missed; NULL "
        "if undated."
    ),
    "category": text(
        "The level of a categorical outcome, and NULL for any other. Rare levels are "
        "pooled as other, or for occupations as 5x and so on."
    ),
    "df": number("The degrees of freedom of its interval."),
    "caveats": text(
        "Codes of all that can be said against it, joined by '; '. Empty if nothing can."
    ),
    "se_refit": number(
        "The standard error from the refitting bootstrap, as in the paper's table. It "
        "overstates that of matching. NULL where that bootstrap was not run."
    ),
    "marks": text(
        "Every mark that its caveats give, the worst first, such as 'bias_risk; unreliable'. Empty "
        "for a good figure."
    ),
}
DOMAIN_FIGURE_COLUMNS = FIT | STATISTIC | DOMAIN | FIGURE_COLUMNS
FIGURE_KEY = ("outcome", "estimator", "category", "statistic")
DOMAIN_FIGURE_KEY = (*FIGURE_KEY, "domain", "level")
