"""Resampling counts that are keyed on the unit.

Each unit owns a Poisson process, fixed by its key and the replicate's number. The first n arrivals
in a stratum are an exact multinomial sample of size n. A unit that recurs in another period keeps
its process, so replicates of the two periods covary as the estimates do.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from estimation.arrays import Floats, Ints, compiled

Keys = NDArray[np.uint64]
Counts = NDArray[np.uint8]  # a unit is drawn about once
DONOR_STREAM, SURVEY_STREAM, MINI_STREAM, TIE_STREAM, FOLD_STREAM = range(5)
_BYTES_KEPT = 128_000_000  # for each sample
_BYTES_OF_A_ROW = 200  # beside its counts
_STEP = np.uint64(0x9E3779B97F4A7C15)


def replicate_seeds(seed: int, stream: int, replicates: range) -> Keys:
    base = np.random.SeedSequence([seed, stream]).generate_state(1, np.uint64)
    return base + np.array(replicates, dtype=np.uint64) * np.uint64(0xD1342543DE82EF95)


@compiled
def _mix(state: np.uint64) -> np.uint64:
    """The SplitMix64 output function."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def _uniform(state: np.uint64) -> float:
    return float((np.int64(_mix(state) >> np.uint64(11)) + 1) * 2.0**-53)


def multinomial_counts(keys: Keys, starts: Ints, draws: Ints, seeds: Keys) -> Counts:
    """Counts (replicates by units) of `draws[h]` draws among units `starts[h]:starts[h + 1]`.

    Calls on the same samples follow one another, so the latest counts are kept for reuse.
    """
    known = _known_counts(keys.tobytes(), starts.tobytes(), draws.tobytes())
    if all(seed in known for seed in seeds.tolist()):
        return np.array([known[seed] for seed in seeds.tolist()])
    counts = _draw_counts(keys, starts, draws, seeds)
    if (len(known) + len(seeds)) * (len(keys) + _BYTES_OF_A_ROW) <= _BYTES_KEPT:
        known.update(zip(seeds.tolist(), counts.copy(), strict=True))
    return counts


@lru_cache(maxsize=4)
def _known_counts(*sample: bytes) -> dict[int, Counts]:
    return {}


@compiled
def _draw_counts(keys: Keys, starts: Ints, draws: Ints, seeds: Keys) -> Counts:
    """An arrival at time t is held as exp(-t), a product of uniforms, which needs no logarithm."""
    units = len(keys)
    counts = np.zeros((len(seeds), units), np.uint8)
    state, pending = np.empty(units, np.uint64), np.empty(units)
    room = 3 * units + 200  # a step expects at most one arrival a unit
    arrivals, times = np.empty(room + 1, np.int64), np.empty(room)
    for replicate in range(len(seeds)):
        seed = _mix(seeds[replicate])
        for unit in range(units):
            state[unit] = _mix(keys[unit] ^ seed)
            pending[unit] = _uniform(state[unit])
        for stratum in range(len(draws)):
            first, last = starts[stratum], starts[stratum + 1]
            left, level = draws[stratum], 1.0
            while left > 0:
                # Advance the clock by a step that overshoots by a few arrivals at most.
                level *= np.exp(-(left if left < 64 else left - 2 * np.sqrt(left)) / (last - first))
                due = 0
                for unit in range(first, last):
                    arrivals[due] = unit
                    due += pending[unit] > level
                place = 0
                while place < due < room:
                    unit = arrivals[place]
                    times[place] = pending[unit]
                    state[unit] += _STEP
                    pending[unit] *= _uniform(state[unit])
                    arrivals[due] = unit
                    due += pending[unit] > level
                    place += 1
                while due > left:
                    latest = 0
                    for place in range(1, due):
                        latest = place if times[place] < times[latest] else latest
                    due -= 1
                    arrivals[latest], times[latest] = arrivals[due], times[due]
                for place in range(due):
                    counts[replicate, arrivals[place]] += 1
                left -= due
    return counts


@compiled
def by_row(counts: Counts, unit_of_row: Ints, slope: Floats, base: Floats, scale: Floats) -> Floats:
    """Turn counts into (base + slope * count) * scale, as rows by replicates, in one pass."""
    turned = counts.T.copy()
    values = np.empty((len(unit_of_row), len(counts)))
    for row in range(len(unit_of_row)):
        own, written = turned[unit_of_row[row]], values[row]
        for replicate in range(len(counts)):
            written[replicate] = (base[row] + slope[row] * own[replicate]) * scale[replicate]
    return values


@compiled
def keyed_uniforms(keys: Keys, seeds: Keys) -> Floats:
    """One uniform draw for each replicate and unit."""
    values = np.empty((len(seeds), len(keys)))
    for replicate in range(len(seeds)):
        seed = _mix(seeds[replicate])
        for unit in range(len(keys)):
            values[replicate, unit] = _uniform(_mix(keys[unit] ^ seed))
    return values
