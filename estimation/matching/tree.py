"""Exact neighbours among numeric and categorical coordinates, by a k-d tree.

Categories are integer codes whose gap is capped at 1. A box's range of codes then bounds the
distance as a numeric range does. Library trees would need one dimension for every level.
"""

import numpy as np

from estimation.arrays import Floats, Ints, compiled, vectorised
from estimation.errors import OptionError
from estimation.matching.neighbours import Neighbours

_LEAF_SIZE = 16
_MAX_ENTRIES = 100_000_000


class Tree:
    def __init__(self, sites: Floats, caps: Floats | None = None, *, squared: bool = True) -> None:
        """Distances are Euclidean if `squared`, and sums of absolute gaps otherwise."""
        self._caps = np.full(sites.shape[1], np.inf) if caps is None else caps
        self._squared = squared
        order, edges = np.arange(len(sites)), np.array([0, len(sites)])
        lows, highs = [], []
        while True:
            lows.append(np.minimum.reduceat(sites, edges[:-1]))
            highs.append(np.maximum.reduceat(sites, edges[:-1]))
            sizes = np.diff(edges)
            if sizes.max() <= _LEAF_SIZE:
                break
            width = highs[-1] - lows[-1]
            # Among categories, finish with one before the next, so that boxes become pure.
            axis = np.argmax(
                np.minimum(width, self._caps) + 1e-9 / (1 + width) * (width > 0), axis=1
            )
            node, nodes = np.repeat(np.arange(len(sizes)), sizes), np.arange(len(sizes))
            offset = sites[np.arange(len(sites)), axis[node]] - lows[-1][nodes, axis][node]
            step = np.argsort(2 * node + offset / np.maximum(width[nodes, axis], 1e-300)[node])
            sites, order = sites[step], order[step]
            edges = np.sort(np.concatenate([edges, edges[:-1] + sizes // 2]))
        self._sites, self._order, self._edges = np.ascontiguousarray(sites), order, edges
        self._lows, self._highs = np.concatenate(lows), np.concatenate(highs)

    def search(self, mass: Floats, queries: Floats, depth: int, tolerance: float) -> Neighbours:
        """Lists that hold at least `depth` donors, and every donor tied with the last."""
        queries, mass = np.ascontiguousarray(queries), mass[self._order]
        shape = self._sites, self._edges, self._lows, self._highs, self._caps, self._squared
        lengths, places, distances, done = [np.zeros(1, np.int64)], [], [], 0
        while done < len(queries):
            room = len(mass) + min((len(queries) - done) * (depth + 8), 4_000_000)
            length, place, distance = _search(*shape, mass, queries[done:], depth, tolerance, room)
            lengths.append(length)
            places.append(place)
            distances.append(distance)
            done += len(length)
            if sum(map(len, places)) > _MAX_ENTRIES:
                raise OptionError("Too many donors are tied or matched to hold in memory. Lower k.")
        starts, groups = np.cumsum(np.concatenate(lengths)), self._order[np.concatenate(places)]
        sites = len(mass)
        return Neighbours(
            np.arange(sites), sites, starts, groups, np.concatenate(distances), tolerance
        )


@vectorised
def _gap(
    lows: Floats, highs: Floats, box: int, queries: Floats, query: int, caps: Floats, squared: bool
) -> float:
    """From a query to a box, which may be a point, before any square root."""
    total = 0.0
    for axis in range(len(caps)):
        value = queries[query, axis]
        gap = min(max(lows[box, axis] - value, value - highs[box, axis], 0.0), caps[axis])
        total += gap * gap if squared else gap
    return total


@compiled
def _search(
    sites: Floats,
    edges: Ints,
    lows: Floats,
    highs: Floats,
    caps: Floats,
    squared: bool,
    mass: Floats,
    queries: Floats,
    depth: int,
    tolerance: float,
    room: int,
) -> tuple[Ints, Ints, Floats]:
    """Answer queries until `room` runs out. Node n has the children 2n + 1 and 2n + 2."""
    lengths = np.zeros(len(queries), np.int64)
    places, distances = np.empty(room, np.int64), np.empty(room)
    stack, bounds = np.empty(128, np.int64), np.empty(128)
    first_leaf, start, answered = len(edges) - 2, 0, 0
    for query in range(len(queries)):
        if start + len(sites) > room:
            break
        end, found, limit = start, 0.0, np.inf
        stack[0], bounds[0], top = 0, 0.0, 1
        while top > 0:
            top -= 1
            node = stack[top]
            if bounds[top] > limit:
                continue
            if node < first_leaf:
                for child in range(2 * node + 1, 2 * node + 3):
                    stack[top] = child
                    bounds[top] = _gap(lows, highs, child, queries, query, caps, squared)
                    top += 1
                if bounds[top - 1] > bounds[top - 2]:  # visit the nearer child first
                    stack[top - 1], stack[top - 2] = stack[top - 2], stack[top - 1]
                    bounds[top - 1], bounds[top - 2] = bounds[top - 2], bounds[top - 1]
                continue
            for site in range(edges[node - first_leaf], edges[node - first_leaf + 1]):
                total = _gap(sites, sites, site, queries, query, caps, squared)
                if total > limit or mass[site] == 0:
                    continue
                distance, place = np.sqrt(total) if squared else total, end
                while place > start and distances[place - 1] > distance:
                    places[place], distances[place] = places[place - 1], distances[place - 1]
                    place -= 1
                places[place], distances[place] = site, distance
                end += 1
                found += mass[site]
                if found >= depth:
                    # Keep whatever is tied with the donor that completes `depth`.
                    kth, nearer = end - 1, found - mass[places[end - 1]]
                    while nearer >= depth:
                        kth -= 1
                        nearer -= mass[places[kth]]
                    reach = distances[kth] + tolerance
                    while distances[end - 1] > reach:
                        end -= 1
                        found -= mass[places[end]]
                    limit = reach * reach * (1 + 1e-15) if squared else reach
        lengths[query] = end - start
        start, answered = end, query + 1
    return lengths[:answered], places[:start].copy(), distances[:start].copy()
