"""The nearest rows by a distance over mixed types and partly observed rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mdcore.data.variables import Variable
from mdcore.events import EventLog
from mdcore.numeric.arrays import Bools, Floats, Ints, compiled
from mdcore.numeric.noise import Noise

_MOST_SEARCHED_DONORS = 10_000


@dataclass(frozen=True)
class NeighbourSearch:
    """Finds donors for recipients. The two have the same columns, and may be the same rows."""

    donors: Sequence[Variable]
    recipients: Sequence[Variable]
    noise: Noise  # Of the recipients' table.
    donor_rng: Callable[[], np.random.Generator]  # Samples and shuffles a pool of donors.
    events: EventLog

    def nearest(
        self, needed: Sequence[Variable], rows: Ints, pool: Ints, count: int, squared: bool = False
    ) -> Ints:
        """Rows × `count` donors from the pool, closest first. Ties fall at random.

        The distance is the mean over the columns that may predict the `needed` ones, and that
        both rows observe. It is 0 or 1 for a category. For a number it is the difference as a share
        of its range (Gower 1971) or, if `squared`, the squared difference in deviations.
        """
        rng = self.donor_rng()
        if len(pool) > _MOST_SEARCHED_DONORS:
            pool = rng.choice(pool, _MOST_SEARCHED_DONORS, replace=False)
            self.events.note(
                "donors_sampled",
                f"Nearest rows were sought among a sample of {_MOST_SEARCHED_DONORS:,} donors, to "
                "bound the time.",
            )
        pool = rng.permutation(pool)
        pairs = [
            (giving, taking)
            for giving, taking in zip(self.donors, self.recipients, strict=True)
            if all(variable.may_use(giving) for variable in needed)
        ]
        wanted, offered = np.zeros((len(pairs), len(rows))), np.zeros((len(pairs), len(pool)))
        for j, (giving, taking) in enumerate(pairs):
            values = giving.values
            scale = 1.0 if squared or giving.is_category else np.nanmax(values) - np.nanmin(values)
            wanted[j], offered[j] = taking.values[rows] / (scale or 1), values[pool] / (scale or 1)
        is_category = np.array([giving.is_category for giving, _ in pairs], dtype=bool)
        offsets = self.noise.of(rows).integers(0, len(pool))
        return pool[_nearest(wanted, offered, is_category, min(count, len(pool)), offsets, squared)]


def restarting(*seed: int) -> Callable[[], np.random.Generator]:
    """A new generator at each call, so that no pool's sample depends on the pools before it."""
    return partial(np.random.default_rng, seed)


@compiled
def _distances(
    row: Floats, offered: Floats, is_category: Bools, squared: bool, total: Floats, shared: Floats
) -> None:
    total[:], shared[:] = 0.0, 0.0
    for j in range(len(row)):
        if np.isnan(row[j]):
            continue
        cap = 1.0 if is_category[j] else np.inf
        for d in range(len(total)):
            gap = abs(offered[j, d] - row[j])
            seen = gap == gap
            gap = gap * gap if squared else gap
            total[d] += (gap if gap < cap else cap) if seen else 0.0
            shared[d] += 1.0 if seen else 0.0
    for d in range(len(total)):
        total[d] = total[d] / shared[d] if shared[d] else 1e300


@compiled
def _nearest(
    wanted: Floats, offered: Floats, is_category: Bools, count: int, offsets: Ints, squared: bool
) -> Ints:
    size = offered.shape[1]
    found = np.zeros((wanted.shape[1], count), dtype=np.int64)
    distance, shared, best = np.empty(size), np.empty(size), np.empty(count)
    for r in range(len(found)):
        _distances(wanted[:, r].copy(), offered, is_category, squared, distance, shared)
        best[:] = np.inf
        for step in range(offsets[r], offsets[r] + size):
            d = step if step < size else step - size
            if distance[d] < best[-1]:
                at = count - 1
                while at > 0 and best[at - 1] > distance[d]:
                    best[at], found[r, at] = best[at - 1], found[r, at - 1]
                    at -= 1
                best[at], found[r, at] = distance[d], d
    return found
