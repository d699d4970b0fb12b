"""The sensitivity of a matching estimator to k, and the k of least variance."""

import numpy as np
import pandas as pd

from estimation.estimators.building import build_estimator
from estimation.estimators.domains import Domains
from estimation.estimators.methods import Matching
from estimation.estimators.statistics import make_statistic
from estimation.estimators.targets import Targets
from estimation.samples import Samples
from estimation.variance.options import Analytic
from estimation.variance.uncertainty import measure_uncertainty


def tabulate_k(samples: Samples, outcome: str, method: Matching) -> pd.DataFrame:
    """The overall mean and its analytic standard error for every k, and which k is chosen.

    The choice always rests on the analytic variance, so it is the same for any `variance=`.
    """
    candidates = range(1, min(method.max_k, len(samples.donors)) + 1)
    estimators = [build_estimator(samples, outcome, method, k) for k in candidates]
    targets = Targets(samples, [make_statistic("mean")], Domains(samples, []))
    variances = measure_uncertainty([(each, targets) for each in estimators], Analytic(workers=1))
    table = pd.DataFrame(
        {
            "k": candidates,
            "estimate": [
                targets.evaluate(each.full_fit, samples.block)[0, 0] for each in estimators
            ],
            "se": [np.sqrt(each.v1[0] + each.v2[0]) for each in variances],
        }
    )
    # Rounding must not decide between values of k that ties make equivalent.
    least = int(table["k"][table["se"] <= table["se"].min() * (1 + 1e-9)].iloc[0])
    k = least if method.k == "auto" else method.k
    return table.assign(chosen=table["k"] == k)
