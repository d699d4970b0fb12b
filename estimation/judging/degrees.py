"""Degrees of freedom: the survey's from its design, and the donors' from their weights."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from estimation.arrays import Bools, Floats, ratio, summing_matrix
from estimation.estimators.domains import Domains
from estimation.estimators.targets import Targets
from estimation.samples import Samples
from estimation.variance.uncertainty import Uncertainty


@dataclass(frozen=True)
class DomainLayout:
    """How each domain lies in the two samples."""

    units: Floats  # of the survey
    donors: Floats
    donor_clusters: Floats
    in_one_cluster: Bools
    degrees: Floats
    # A domain's mean is centred on the domain's own primary units, which takes more out of the
    # variance than the design's formula puts back unless they make up whole strata.
    centring: Floats


def domain_layout(samples: Samples, domains: Domains) -> DomainLayout:
    return samples.shared(("layout", domains), lambda: _domain_layout(samples, domains))


def degrees_of_freedom(targets: Targets, uncertainty: Uncertainty) -> Floats:
    """Satterthwaite's, for the sum of V1 and V2."""
    samples, v1, v2 = targets.samples, uncertainty.v1, uncertainty.v2
    of_survey = samples.shared(("degrees", targets), lambda: _survey_degrees(targets))
    of_donors = np.maximum(
        np.minimum(uncertainty.donor_degrees, samples.donors.cluster_count - 1), 1
    )
    first = ratio(v1, v1 + v2, otherwise=1)
    return ratio(np.ones(1), first**2 / of_survey + (1 - first) ** 2 / of_donors, otherwise=np.inf)


def _survey_degrees(targets: Targets) -> Floats:
    """Primary units less strata, or fewer where a few units have most of the weight."""
    design = targets.samples.design
    layout = design.layout
    reach = design.weights * np.sqrt(design.scheme.own_share()[design.rows])
    to_primary = summing_matrix(layout.primary_of_row, len(layout.certain)).T
    squares = (abs(targets.survey.numerator) @ sparse.diags_array(reach) @ to_primary).power(2)
    effective = ratio(squares.sum(axis=1) ** 2, squares.power(2).sum(axis=1), otherwise=np.inf)
    by_design = domain_layout(targets.samples, targets.domains).degrees[targets.domain]
    return np.minimum(by_design, effective)


def _domain_layout(samples: Samples, domains: Domains) -> DomainLayout:
    layout = samples.design.layout
    present = domains.survey @ summing_matrix(layout.primary_of_row, len(layout.certain)).T > 0
    sampled = (present @ sparse.diags_array(1.0 * ~layout.certain)).tocsr()
    strata = summing_matrix(layout.stratum_of_primary, int(layout.stratum_of_primary.max()) + 1)
    by_stratum = (sampled @ strata.T).tocsr()
    by_stratum.data = 1.0 * (by_stratum.data == strata.sum(axis=1)[by_stratum.indices])
    primaries, whole_strata = sampled.sum(axis=1), by_stratum.sum(axis=1)
    degrees = np.clip(primaries - np.maximum(whole_strata, 1), 1, layout.max_degrees)
    all_primaries = present.sum(axis=1)
    units = domains.survey @ summing_matrix(samples.design.rows, samples.design.rows.max() + 1).T
    return DomainLayout(
        units=(units > 0).sum(axis=1),
        donors=np.diff(domains.donors.indptr),
        donor_clusters=(samples.donors.by_cluster(domains.donors.T) > 0).sum(axis=0),
        in_one_cluster=(all_primaries == 1) & (primaries == 1),
        degrees=np.where(primaries > 0, degrees, np.inf),
        centring=np.where(whole_strata > 0, 1, ratio(all_primaries, all_primaries - 1.0, 1)),
    )
