"""Lists of nearest donor groups, and the rule that turns them into imputed values."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from estimation.arrays import Floats, Ints, compiled


@dataclass(frozen=True)
class Neighbours:
    """For each query, groups of donors in order of distance.

    A site is a distinct position that donors occupy; a group is one or more coinciding sites.
    """

    group_of_site: Ints
    group_count: int
    starts: Ints
    groups: Ints
    distances: Floats
    tolerance: float

    def by_group(self, site_values: Floats) -> Floats:
        return np.bincount(self.group_of_site, site_values, self.group_count).astype(
            float, copy=False
        )

    def impute(self, mass: Floats, sums: Floats, k: int, by_distance: bool) -> Floats:
        """The mean outcome in the k places, from each group's donor count and outcome sum.

        It is NaN where a list holds fewer than k donors.
        """
        nothing = np.empty(0)
        lists = self.starts, self.groups, self.distances, self.tolerance
        return _fill_places(*lists, mass, sums, k, by_distance, nothing, nothing)

    def impute_all(self, mass: Floats, sums: Floats, k: int, by_distance: bool) -> Floats:
        """`impute` for many replicates, which are the columns of all three tables."""
        lists = self.starts, self.groups, self.distances, self.tolerance
        return _fill_places_of_all(*lists, mass, sums, k, by_distance)

    def shares(self, mass: Floats, k: int, by_distance: bool) -> tuple[sparse.csr_array, Floats]:
        """One donor's share of each query's value, by group, and its chance of taking a place."""
        shares, chances = np.zeros(len(self.groups)), np.zeros(len(self.groups))
        lists = self.starts, self.groups, self.distances, self.tolerance
        _fill_places(*lists, mass, mass, k, by_distance, shares, chances)
        shape = len(self.starts) - 1, self.group_count
        return sparse.csr_array((shares, self.groups, self.starts), shape=shape), chances


def tie_tolerance(points: Floats) -> float:
    """Distances this close are equal up to rounding: 1e-10, or in proportion on extreme scales."""
    spread = float(np.ptp(points, axis=0).max(initial=0))
    return 1e-10 * min(1.0, spread) + 1e-13 * float(np.abs(points).max(initial=0))


@compiled
def _fill_places(
    starts: Ints,
    groups: Ints,
    distances: Floats,
    tolerance: float,
    mass: Floats,
    sums: Floats,
    k: int,
    by_distance: bool,
    shares: Floats,
    chances: Floats,
) -> Floats:
    """Donors tied at the k-th distance share the remaining places equally."""
    imputed = np.empty(len(starts) - 1)
    for query in range(len(imputed)):
        entry, last = starts[query], starts[query + 1]
        left, total, total_weight, exact = float(k), 0.0, 0.0, False
        while left > 0 and entry < last:
            first, distance = entry, distances[entry]
            tied, tied_sum = 0.0, 0.0
            while entry < last and distances[entry] <= distance + tolerance:
                tied += mass[groups[entry]]
                tied_sum += sums[groups[entry]]
                entry += 1
            chance = 1.0 if tied <= left else left / tied
            weight = chance
            if by_distance and distance > tolerance:
                weight = 0.0 if exact else chance / distance  # exact matches take everything
            elif tied > 0:
                exact = True
            total += weight * tied_sum
            total_weight += weight * tied
            left -= tied
            if len(shares):
                for place in range(first, entry):
                    shares[place], chances[place] = weight, chance
        imputed[query] = total / total_weight if left <= 0 else np.nan
        if len(shares):
            for place in range(starts[query], entry):
                shares[place] /= total_weight
    return imputed


@compiled
def _fill_places_of_all(
    starts: Ints,
    groups: Ints,
    distances: Floats,
    tolerance: float,
    mass: Floats,
    sums: Floats,
    k: int,
    by_distance: bool,
) -> Floats:
    """The rule of `_fill_places`, with replicates innermost so that several are done at a time."""
    width = mass.shape[1]
    imputed = np.empty((len(starts) - 1, width))
    left, total, total_weight = np.empty(width), np.empty(width), np.empty(width)
    tied, tied_sum = np.empty(width), np.empty(width)
    for query in range(len(imputed)):
        entry, last, unfilled = starts[query], starts[query + 1], width
        left[:], total[:], total_weight[:] = k, 0, 0
        while unfilled and entry < last:
            distance, unfilled = distances[entry], 0
            tied[:], tied_sum[:] = 0, 0
            while entry < last and distances[entry] <= distance + tolerance:
                group = np.uint64(groups[entry])
                for each in range(width):
                    tied[each] += mass[group, each]
                    tied_sum[each] += sums[group, each]
                entry += 1
            is_exact = distance <= tolerance
            closeness = 1 / distance if by_distance and not is_exact else 1.0
            for each in range(width):
                taken = min(tied[each], left[each])
                total[each] += closeness * taken * tied_sum[each] / max(tied[each], 1e-300)
                total_weight[each] += closeness * taken
                left[each] -= taken
            for each in range(width):
                if by_distance and is_exact and tied[each] > 0:
                    left[each] = 0  # exact matches take everything
                unfilled += left[each] > 0
        for each in range(width):
            imputed[query, each] = total[each] / total_weight[each] if left[each] <= 0 else np.nan
    return imputed
