"""The entropy forms that stand in for weighting estimators that cannot be fitted.

A propensity cannot exceed 1, so it has no solution where the register holds more employers of some
kind than the survey says exist. Entropy weights have no such bound.
"""

from collections.abc import Mapping

from estimation import DR, IPW, Method

_KEPT_OPTIONS = ("covariates", "selection", "family")


def stand_ins(failed: Mapping[str, Method], taken: Mapping[str, Method]) -> dict[str, Method]:
    """Return the entropy forms of the `failed` estimators, but for names that are `taken`."""
    found: dict[str, Method] = {}
    for method in failed.values():
        if isinstance(method, IPW | DR) and method.equations != "entropy":
            options = {key: getattr(method, key) for key in _KEPT_OPTIONS if key in method.given()}
            form = type(method)(equations="entropy", **options)
            if form.name not in taken:
                found.setdefault(form.name, form)
    return found


def with_stand_ins(methods: Mapping[str, Method]) -> dict[str, Method]:
    """Return every estimator that a quarter may have figures of."""
    return {**methods, **stand_ins(methods, methods)}
