"""What fitting the estimators gives beside their figures: microdata and diagnostics."""

from functools import partial

from pipelines.tables.columns import FIT, QUANTILES, STATISTIC, UNIT
from pipelines.tables.table import Table, count, flag, integer, number, text

# Such a table describes a whole sample, so the quality report may quote it.
_for_report = partial(Table, audience="report", disclosure="aggregate")

IMPUTED_VALUES = Table(
    "imputed_values",
    "Microdata: the value imputed to each surveyed employer with a vacancy.",
    {
        **UNIT,
        **FIT,
        "imputed": number(
            "The imputed share or number. For DR, the prediction before the residuals correct it."
        ),
    },
    key=("regon", "outcome", "estimator"),
)
DONOR_WEIGHTS = Table(
    "donor_weights",
    "Microdata: how many employers each donor stands for.",
    {
        **UNIT,
        **FIT,
        "weight": number("Its IPW weight, or for matching the survey weight that it receives."),
    },
    key=("regon", "outcome", "estimator"),
)
DONOR_LINKS = Table(
    "donor_links",
    "Microdata: each survey unit's donors, for the estimators in estimation.donor_links.",
    {
        **UNIT,
        **FIT,
        "donor_regon": text("The donor's number."),
        "share": number("The donor's share of the imputed value."),
    },
    key=("regon", "outcome", "estimator", "donor_regon"),
)
COEFFICIENTS = Table(
    "coefficients",
    "Diagnostics: the fitted models.",
    {
        **FIT,
        "model": text("outcome or propensity."),
        "term": text("The model column."),
        "coefficient": number("Its coefficient."),
        "se": number("Its sandwich standard error."),
    },
    key=("outcome", "estimator", "model", "term"),
)
BALANCE = _for_report(
    "balance",
    "Diagnostics: covariate means before and after weighting or matching.",
    {
        **FIT,
        "term": text("The covariate or category."),
        "population": number("Its mean, by the survey."),
        "before": number("Its mean in the register."),
        "after": number("Its mean in the register, with the estimator's donor weights."),
        "gap_before": number("before minus population, in standard deviations."),
        "gap_after": number("after minus population, in standard deviations."),
    },
    key=("outcome", "estimator", "term"),
)
OVERLAP = _for_report(
    "overlap",
    "Diagnostics: the spread of the propensity or the prediction in each sample.",
    {
        **FIT,
        **QUANTILES,
        "score": text("propensity or prediction."),
        "sample": text("donors or survey."),
        "outside_share": number("The weighted share outside the other sample's range."),
    },
    key=("outcome", "estimator", "score", "sample"),
)
EFFECTIVE_SAMPLE_SIZE = _for_report(
    "effective_sample_size",
    "Diagnostics: what uneven donor weights cost.",
    {
        **FIT,
        "donors": count("The number of donors."),
        "effective_donors": number("Kish's effective sample size."),
        "largest_weight": number("The largest donor weight."),
    },
    key=("outcome", "estimator"),
)
MATCH_DISTANCES = _for_report(
    "match_distances",
    "Diagnostics: the distance from survey units to their donors.",
    {
        **FIT,
        **QUANTILES,
        "k": integer("The number of donors matched."),
        "exact_share": number("The share of survey units whose donors all match exactly."),
    },
    key=("outcome", "estimator"),
)
DONOR_REUSE = _for_report(
    "donor_reuse",
    "Diagnostics: how far a few donors dominate a matching estimate.",
    {
        **FIT,
        "donors_used": count("Donors with any share."),
        "largest_share": number("The largest share of the estimate from one donor."),
        "sum_of_squared_shares": number("The paper's condition B3 needs this to be near 0."),
    },
    key=("outcome", "estimator"),
)
VARIANCE_COMPONENTS = _for_report(
    "variance_components",
    "Diagnostics: the variance from each sample.",
    {
        **FIT,
        **STATISTIC,
        "v1": number("From the survey."),
        "v2": number("From the donors."),
        "v2_share": number("V2 over their sum."),
    },
    key=("outcome", "estimator", "statistic"),
)
K_SENSITIVITY = _for_report(
    "k_sensitivity",
    "Diagnostics: the mean for each k, for estimators with k = 'auto' or sensitivity = true.",
    {
        **FIT,
        "k": integer("The number of donors matched."),
        "estimate": number("The mean."),
        "se": number("Its analytic standard error."),
        "chosen": flag("True for the k in use."),
    },
    key=("outcome", "estimator", "k"),
)
POOLING = _for_report(
    "pooling",
    "Diagnostics: how far bridged pools the employers in both sources across each term's groups.",
    {
        **FIT,
        "term": text("The covariate."),
        "category": text("One of its groups. NULL for a number."),
        "units_in_both": count("That group's employers with a vacancy in both sources."),
        "population_share": number("The group's share of the population."),
        "pooling": number("The imaginary donors in each group that pull it towards the others."),
        "shrinkage": number("The same, for the terms that only the survey has."),
        "thin": flag("True if the group is too thin, which gives the caveat thin_overlap."),
    },
    key=("outcome", "estimator", "term", "category"),
)

TABLES = (
    POOLING,
    IMPUTED_VALUES,
    DONOR_WEIGHTS,
    DONOR_LINKS,
    COEFFICIENTS,
    BALANCE,
    OVERLAP,
    EFFECTIVE_SAMPLE_SIZE,
    MATCH_DISTANCES,
    DONOR_REUSE,
    VARIANCE_COMPONENTS,
    K_SENSITIVITY,
)
