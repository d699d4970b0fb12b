"""Exact neighbours among numeric and categorical coordinates, by a k-d tree.

Categories are integer codes whose gap is capped at 1. A box's range of codes then bounds the
distance as a numeric range does. Library trees would need one dimension for every level.
"""

import numpy as np

from estimation.arrays import Floats, Ints, compiled, vectorised
from estimation.errors import OptionError
from estimation.matching.neighbours import Neighbours
from estimation.remembering import remembered

_LEAF_SIZE = 16
_MAX_ENTRIES = 100_000_000


class Tree:
    def __init__(self, sites: Floats, caps: Floats | None = None, *, squared: bool = True) -> None:
        """Distances are Euclidean if `squared`, and sums of absolute gaps otherwise."""
        self._caps = np.full(sites.shape[1], np.inf) if caps is None else caps
        self._squared = squared
        order, spans = np.arange(len(sites)), np.array([[0, len(sites)]])
        levels, numbered = [], 0
        while len(spans):  # one level of the tree at a time
            places, firsts = _places(spans)
            own = sites[order[places]]
            lows, highs = np.minimum.reduceat(own, firsts), np.maximum.reduceat(own, firsts)
            splits = (np.diff(spans)[:, 0] > _LEAF_SIZE) & (highs > lows).any(axis=1)
            numbered += len(spans)
            children = np.where(splits, numbered + 2 * np.cumsum(splits) - 2, -1)
            levels.append((np.column_stack([spans, children]), lows, highs))
            spans = self._halves(sites, order, spans[splits], lows[splits], highs[splits])
        self._sites, self._order, self._height = sites[order].copy(), order, len(levels)
        self._nodes, self._lows, self._highs = map(np.concatenate, zip(*levels, strict=True))

    def _halves(self, sites: Floats, order: Ints, spans: Ints, lows: Floats, highs: Floats) -> Ints:
        """Sort each span of `order` along its widest axis, and cut it near the middle.

        The cut falls between two different values, so that no category straddles two boxes.
        """
        if not len(spans):
            return spans
        places, firsts = _places(spans)
        nodes, sizes = np.arange(len(spans)), np.diff(spans)[:, 0]
        axis = np.argmax(np.minimum(highs - lows, self._caps), axis=1)
        node = np.repeat(nodes, sizes)
        values, low, high = sites[order[places], axis[node]], lows[nodes, axis], highs[nodes, axis]
        step = np.argsort(2 * node + (values - low[node]) / (high - low)[node])
        order[places], values = order[places][step], values[step]
        rank = places - spans[node, 0]
        may_cut = (rank > 0) & (values != np.roll(values, 1))
        off_centre = np.where(may_cut, np.abs(2 * rank - sizes[node]), len(order))
        cuts = np.minimum.reduceat(off_centre * len(order) + places, firsts) % len(order)
        return np.column_stack([spans[:, 0], cuts, cuts, spans[:, 1]]).reshape(-1, 2)

    @remembered
    def search(self, mass: Floats, queries: Floats, depth: int, tolerance: float) -> Neighbours:
        """Lists that hold at least `depth` donors, and every donor tied with the last."""
        queries, mass = np.ascontiguousarray(queries), mass[self._order]
        boxes = self._nodes, self._height, self._lows, self._highs
        shape = self._sites, *boxes, self._caps, self._squared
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


def _places(spans: Ints) -> tuple[Ints, Ints]:
    """Every position in the spans, and where each span begins among them."""
    sizes = spans[:, 1] - spans[:, 0]
    firsts = np.cumsum(sizes) - sizes
    return np.arange(sizes.sum()) + np.repeat(spans[:, 0] - firsts, sizes), firsts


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
    nodes: Ints,
    height: int,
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
    """Answer queries until `room` runs out. A node is its span of sites, and its first child."""
    lengths = np.zeros(len(queries), np.int64)
    places, distances = np.empty(room, np.int64), np.empty(room)
    stack, bounds = np.empty(height + 2, np.int64), np.empty(height + 2)
    start, answered = 0, 0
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
            if nodes[node, 2] >= 0:
                for child in range(nodes[node, 2], nodes[node, 2] + 2):
                    stack[top] = child
                    bounds[top] = _gap(lows, highs, child, queries, query, caps, squared)
                    top += 1
                if bounds[top - 1] > bounds[top - 2]:  # visit the nearer child first
                    stack[top - 1], stack[top - 2] = stack[top - 2], stack[top - 1]
                    bounds[top - 1], bounds[top - 2] = bounds[top - 2], bounds[top - 1]
                continue
            for site in range(nodes[node, 0], nodes[node, 1]):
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
