"""Neighbours on a line: sort the donors, then walk outwards from each query."""

import numpy as np

from estimation.arrays import Floats, Ints, compiled
from estimation.matching.neighbours import Neighbours

_MOST_IN_BUCKETS = 100_000  # the buckets of more values would not fit in the cache


def search_line(
    sites: Floats, mass: Floats, queries: Floats, depth: int, tolerance: float
) -> Neighbours:
    """Lists that hold at least `depth` donors, and every donor tied with the last."""
    group_of_site, positions, group_mass = _group(sites, _order(sites), mass, tolerance)
    starts, groups, distances = _walk(
        positions, group_mass, queries, _order(queries), depth, tolerance
    )
    return Neighbours(group_of_site, len(positions), starts, groups, distances, tolerance)


def impute_on_line(
    sites: Floats, mass: Floats, sums: Floats, queries: Floats, k: int, tolerance: float
) -> Floats:
    """Return the mean outcome of each query's k nearest donors, mostly without listing them.

    Only fractions of donors, and a tie between a query's two sides, need lists.
    """
    imputed = _slide(sites, _order(sites), mass, sums, queries, _order(queries), k, tolerance)
    if len(left := np.flatnonzero(np.isnan(imputed))):
        found = search_line(sites, mass, queries[left], k, tolerance)
        imputed[left] = found.impute(found.by_group(mass), found.by_group(sums), k, False)
    return imputed


def _order(values: Floats) -> Ints:
    if len(values) <= _MOST_IN_BUCKETS and len(order := _bucket_order(values)):
        return order
    return np.argsort(values)


@compiled
def _bucket_order(values: Floats) -> Ints:
    """A linear-time sort for evenly spread values, as predictions are. Empty if they are not."""
    count, low, high = len(values), np.inf, -np.inf
    for value in values:
        low, high = min(low, value), max(high, value)
    stretch = 4 * count / (high - low + 1e-200)
    ends, collisions = np.zeros(4 * count + 2, np.int32), 0
    for value in values:
        bucket = np.uint64((value - low) * stretch) + np.uint64(1)
        collisions += ends[bucket]
        ends[bucket] += 1
    order = np.empty(count if collisions < 30 * count else 0, np.int64)
    for slot in range(1, len(ends)):
        ends[slot] += ends[slot - 1]
    for index in range(len(order)):
        bucket = np.uint64((values[index] - low) * stretch)
        order[ends[bucket]] = index
        ends[bucket] += 1
    for sorted_up_to in range(1, len(order)):
        index, place = order[sorted_up_to], sorted_up_to
        while place > 0 and values[order[place - 1]] > values[index]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index
    return order


@compiled
def _group(
    sites: Floats, order: Ints, mass: Floats, tolerance: float
) -> tuple[Ints, Floats, Floats]:
    """Merge coinciding sites. One with no donor left joins a neighbour, and adds nothing."""
    group_of_site = np.empty(len(sites), np.int64)
    positions, group_mass = np.empty(len(sites) + 1), np.zeros(len(sites))
    count, latest = 0, -np.inf
    for site in order:
        opens = (mass[site] > 0) & (sites[site] - latest > tolerance)
        positions[count] = sites[site]
        latest = sites[site] if opens else latest
        count += opens
        group_of_site[site] = max(count - 1, 0)
        group_mass[max(count - 1, 0)] += mass[site]
    return group_of_site, positions[:count], group_mass[:count]


@compiled
def _walk(
    positions: Floats, mass: Floats, queries: Floats, order: Ints, depth: int, tolerance: float
) -> tuple[Ints, Ints, Floats]:
    count = len(positions)
    first_above, place = np.empty(len(queries), np.int64), 0
    for query in order:
        while place < count and positions[place] < queries[query]:
            place += 1
        first_above[query] = place

    # Every group holds a donor or more, and a tie spans at most two groups on either side.
    room = min(depth + 4, count)
    starts = np.zeros(len(queries) + 1, np.int64)
    groups, distances = np.empty(len(queries) * room, np.int64), np.empty(len(queries) * room)
    entry = 0
    for query in range(len(queries)):
        value, above = queries[query], first_above[query]
        below, found, reach = above - 1, 0.0, np.inf
        for _ in range(room):
            down = value - positions[below] if below >= 0 else np.inf
            up = positions[above] - value if above < count else np.inf
            distance = min(down, up)
            if distance > reach:
                break
            go_down = down <= up
            group = below if go_down else above
            below -= go_down
            above += not go_down
            groups[entry], distances[entry] = group, distance
            entry += 1
            found += mass[group]
            reach = min(reach, distance + tolerance) if found >= depth else reach
        starts[query + 1] = entry
    return starts, groups[:entry], distances[:entry]


@compiled
def _slide(
    sites: Floats,
    site_order: Ints,
    mass: Floats,
    sums: Floats,
    queries: Floats,
    query_order: Ints,
    k: int,
    tolerance: float,
) -> Floats:
    """With the donors in a row, the k nearest are a window that only ever moves to the right."""
    imputed = np.full(len(queries), np.nan)
    count = int(mass.sum())
    if count < k or (mass != np.floor(mass)).any():
        return imputed
    group_of_site, positions, group_mass = _group(sites, site_order, mass, tolerance)
    group_sums = np.zeros(len(positions))
    for site in range(len(sites)):
        group_sums[group_of_site[site]] += sums[site]
    # Each group's number is written at its first place in the row, and carried on from there.
    group_at, place = np.zeros(count, np.int64), 0
    for group in range(len(positions)):
        group_at[place] = group
        place += int(group_mass[group])
    row, outcomes, group = np.empty(count + 2), np.empty(count + 2), 0
    row[0], row[-1] = -np.inf, np.inf
    for place in range(count):
        group = max(group, group_at[place])
        row[place + 1], outcomes[place + 1] = (
            positions[group],
            group_sums[group] / group_mass[group],
        )

    first = 1
    for query in query_order:
        twice = 2 * queries[query]
        while row[first] + row[first + k] < twice:
            first += 1
        is_tied = False
        for low in (first - 1, first):  # the window could end one place earlier, or later
            ends = row[low], row[low + k]
            is_tied |= (abs(ends[0] + ends[1] - twice) <= 2 * tolerance) & (ends[0] != ends[1])
        total = 0.0
        for place in range(first, first + k):
            total += outcomes[place]
        imputed[query] = np.nan if is_tied else total / k
    return imputed
