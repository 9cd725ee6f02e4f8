"""A contingency table in which some units are only partly classified."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdcore.errors import InputError
from mdcore.numeric.arrays import Bools, Floats, Ints, compiled
from mdcore.numeric.noise import Noise

MOST_CELLS = 1_000_000
_MOST_CANDIDATES = 50_000_000


@dataclass(frozen=True)
class Contingency:
    """Units that look alike form a group, which may lie in `cells[starts[g]:starts[g + 1]]`."""

    shape: tuple[int, ...]
    codes: Ints  # Groups × axes, with -1 for a gap.
    counts: Floats
    group_of: Ints  # For each row that was given.
    cells: Ints
    starts: Ints

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def seen(self) -> Bools:
        return self.codes >= 0

    def group_probabilities(self, probabilities: Floats) -> Floats:
        return np.add.reduceat(probabilities[self.cells], self.starts[:-1])

    def log_likelihood(self, probabilities: Floats) -> float:
        return self.expected(probabilities)[1]

    def expected(self, probabilities: Floats) -> tuple[Floats, float]:
        """The E-step: each cell's expected count, and the observed log-likelihood."""
        totals = np.maximum(self.group_probabilities(probabilities), 1e-300)
        shares = np.repeat(self.counts / totals, np.diff(self.starts)) * probabilities[self.cells]
        filled = np.bincount(self.cells, shares, self.size).astype(np.float64)
        return filled, float(self.counts @ np.log(totals))

    def split(self, probabilities: Floats, rng: np.random.Generator) -> Floats:
        """The I-step: each group's count, spread multinomially over its cells."""
        return _split(self.cells, self.starts, self.counts, probabilities, rng)

    def draw_rows(self, probabilities: Floats, noise: Noise) -> Ints:
        """Axes × rows: a cell for each row that was given."""
        sizes = np.diff(self.starts)
        totals = np.repeat(self.group_probabilities(probabilities), sizes)
        # A new row may contradict the model. Then each of its cells is as likely as the others.
        shares = np.divide(
            probabilities[self.cells], totals, out=np.repeat(1 / sizes, sizes), where=totals > 0
        )
        ends = np.cumsum(shares)  # Group g spans g to g + 1.
        targets = self.group_of + noise.uniform(1e-9, 1 - 1e-9)
        first, last = self.starts[self.group_of], self.starts[self.group_of + 1] - 1
        picks = np.clip(np.searchsorted(ends, targets), first, last)
        return np.array(np.unravel_index(self.cells[picks], self.shape))

    def margin(self, axes: Sequence[int]) -> Ints:
        """For each cell, its place in the margin over these axes."""
        kept = [size if axis in axes else 1 for axis, size in enumerate(self.shape)]
        places = np.arange(math.prod(kept), dtype=np.int32).reshape(kept)
        return np.broadcast_to(places, self.shape).flatten()  # type: ignore[return-value]


def tabulate(codes: Ints, shape: Sequence[int], counts: Ints | None = None) -> Contingency:
    """`codes` is rows × axes, with -1 for a gap."""
    if math.prod(shape) > MOST_CELLS:
        raise _too_large(f"{math.prod(shape):,} cells, and the limit is {MOST_CELLS:,}")
    keys = np.ravel_multi_index(tuple((codes + 1).T), [size + 1 for size in shape])
    _, first, group_of = np.unique(keys, return_index=True, return_inverse=True)
    codes, levels = codes[first], np.array(shape)
    sizes = np.where(codes < 0, levels, 1).prod(axis=1)
    if sizes.sum() > _MOST_CANDIDATES:
        raise _too_large("too many ways to complete its rows")
    starts = np.append(0, np.cumsum(sizes))
    totals = np.bincount(group_of, counts).astype(np.float64)
    cells = _candidates(np.ascontiguousarray(codes), levels, starts)
    return Contingency(tuple(shape), codes, totals, group_of, cells, starts)


def _too_large(what: str) -> InputError:
    return InputError(
        f"The contingency table has {what}. Use fewer columns or levels, or `method: mice`."
    )


@compiled
def _candidates(codes: Ints, levels: Ints, starts: Ints) -> Ints:
    cells = np.empty(starts[-1], dtype=np.int64)
    for group in range(len(codes)):
        for place in range(starts[group], starts[group + 1]):
            rest, cell, stride = place - starts[group], 0, 1
            for axis in range(len(levels) - 1, -1, -1):
                level = codes[group, axis]
                if level < 0:
                    level, rest = rest % levels[axis], rest // levels[axis]
                cell += level * stride
                stride *= levels[axis]
            cells[place] = cell
    return cells


@compiled
def _split(
    cells: Ints, starts: Ints, counts: Floats, probabilities: Floats, rng: np.random.Generator
) -> Floats:
    filled = np.zeros(len(probabilities))
    for group in range(len(counts)):
        own, left = cells[starts[group] : starts[group + 1]], int(counts[group])
        mass, last = 0.0, own[0]
        for cell in own:
            if probabilities[cell] > 0:
                mass, last = mass + probabilities[cell], cell
        point = rng.random() if left == 1 and len(own) > 1 else -1.0
        point *= mass
        for cell in own:
            share = probabilities[cell]
            if cell == last or left == 0:
                break
            if point >= 0:  # One unit needs one random number.
                taken, point = int(point < share), point - share
            else:
                taken = rng.binomial(left, share / mass) if share < mass else left
            filled[cell] += taken
            left, mass = left - taken, mass - share
        filled[last] += left
    return filled
