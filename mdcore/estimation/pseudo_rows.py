"""A table compressed to what the normal model needs, and the conditional normal on it.

A pattern's rows matter only through the cross-products of (1, y), so a pattern of any size is
replaced by the at most p + 1 rows of that matrix's triangular root. Column 0 of a pseudo-row
plays the part of the 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mdcore.numeric.arrays import Bools, Floats, Ints, compiled
from mdcore.numeric.linalg import upper_root
from mdcore.numeric.noise import Noise
from mdcore.numeric.pattern_index import PatternIndex, index_patterns

_BLOCK = 512
_BLOCK_CELLS = 250_000
_MOST_MERGED_CELLS = 5_000_000
_NO_DRAWS = np.random.default_rng(0)  # The kernel takes a generator even when it uses none.


@dataclass(frozen=True)
class Completion:
    """`residuals` are (1, y − μ) with the gaps filled; `spread` is the scatter they lack."""

    residuals: Floats
    spread: Floats
    log_determinant: float  # Of each row's missing block of the precision, summed.


@dataclass(frozen=True)
class PseudoRows:
    rows: Floats  # Zero in missing cells.
    starts: Ints
    counts: Floats
    missing: Bools

    @property
    def total(self) -> float:
        return float(self.counts.sum())

    @property
    def width(self) -> int:
        return int(self.missing.shape[1])

    def complete(
        self,
        mean: Floats,
        precision: Floats,
        rng: np.random.Generator | None = None,
        normals: Floats | None = None,
    ) -> Completion:
        """Fill with conditional means, or with draws if there is a source of noise.

        That is a generator, or `normals`: a standard normal number for each gap, row by row.
        """
        return Completion(
            *_complete(
                self.rows,
                self.starts,
                self.counts,
                self.missing,
                np.ascontiguousarray(mean),
                np.ascontiguousarray(precision),
                rng or _NO_DRAWS,
                rng is not None,
                np.empty(0) if normals is None else normals,
            )
        )


def compress(values: Floats, index: PatternIndex, weights: Floats | None = None) -> PseudoRows:
    """`weights` are whole numbers of repeats, as a bootstrap gives."""
    if weights is None:
        weights = np.ones(len(values))
    room = int(np.minimum(index.counts, values.shape[1] + 1).sum())
    rows, starts, counts = _compress(values, index.order, index.starts, weights, room)
    return PseudoRows(rows[: starts[-1]], starts, counts, index.missing)


def merged(first: PseudoRows | None, second: PseudoRows | None) -> PseudoRows | None:
    """Those of both tables' rows together; None once there are too many patterns to hold."""
    if first is None or second is None or first.rows.size + second.rows.size > _MOST_MERGED_CELLS:
        return None
    index = index_patterns(list(np.vstack([first.missing, second.missing]).T))
    counts = np.add.reduceat(np.append(first.counts, second.counts)[index.order], index.starts[:-1])
    starts = np.append(first.starts[:-1], second.starts + len(first.rows))
    rows, starts = _merge(np.vstack([first.rows, second.rows]), starts, index.order, index.starts)
    return PseudoRows(rows[: starts[-1]].copy(), starts, counts, index.missing)


@compiled
def _merge(rows: Floats, starts: Ints, order: Ints, groups: Ints) -> tuple[Floats, Ints]:
    out, out_starts, used = np.empty(rows.shape), np.zeros(len(groups), dtype=np.int64), 0
    for group in range(len(groups) - 1):
        first = used
        for pattern in order[groups[group] : groups[group + 1]]:
            own = rows[starts[pattern] : starts[pattern + 1]]
            out[used : used + len(own)] = own
            used += len(own)
        if used - first > rows.shape[1]:
            root = upper_root(np.dot(out[first:used].T, out[first:used]), 1e-13)
            used = first
            for i in range(len(root)):
                if root[i, i] > 0:
                    out[used] = root[i]
                    used += 1
        out_starts[group + 1] = used
    return out, out_starts


def incomplete_rows(values: Floats, index: PatternIndex) -> Iterator[tuple[PseudoRows, Ints]]:
    """The rows that have a gap, uncompressed, and their positions; a block at a time."""
    first = int(index.starts[0 if index.missing[0].any() else 1])
    size = max(_BLOCK_CELLS // values.shape[1], 1)
    for start in range(first, len(values), size):
        positions = index.order[start : start + size]
        low, high = np.searchsorted(index.starts, [start, start + len(positions) - 1], side="right")
        starts = np.clip(index.starts[low - 1 : high + 1] - start, 0, len(positions))
        counts = np.diff(starts).astype(np.float64)
        yield (
            PseudoRows(_gathered(values, positions), starts, counts, index.missing[low - 1 : high]),
            positions,
        )


def drawn_residuals(rows: PseudoRows, mean: Floats, precision: Floats, noise: Noise) -> Floats:
    """y − μ for a block of `incomplete_rows`, with each gap drawn given the row's other values."""
    gaps = np.repeat(rows.missing.sum(axis=1), np.diff(rows.starts))
    normals = noise.of(np.repeat(np.arange(len(gaps)), gaps)).normal()
    return rows.complete(mean, precision, normals=normals).residuals[:, 1:]


@compiled
def _gathered(values: Floats, positions: Ints) -> Floats:
    rows = np.empty((len(positions), values.shape[1] + 1))
    for place, row in enumerate(positions):
        _weighted_row(rows[place], values[row], 1.0)
    return rows


@compiled
def _weighted_row(out: Floats, row: Floats, weight: float) -> None:
    scale = np.sqrt(weight)
    out[0] = scale
    for j in range(len(row)):
        out[j + 1] = 0.0 if np.isnan(row[j]) else scale * row[j]


@compiled
def _cross_products(values: Floats, members: Ints, weights: Floats, buffer: Floats) -> Floats:
    gram = np.zeros((buffer.shape[1], buffer.shape[1]))
    held = 0
    for position, row in enumerate(members):
        if weights[row] > 0:
            _weighted_row(buffer[held], values[row], weights[row])
            held += 1
        if held == len(buffer) or (held and position == len(members) - 1):
            gram += np.dot(buffer[:held].T, buffer[:held])
            held = 0
    return gram


@compiled
def _compress(
    values: Floats, order: Ints, starts: Ints, weights: Floats, room: int
) -> tuple[Floats, Ints, Floats]:
    size = values.shape[1] + 1
    out = np.empty((room, size))
    out_starts = np.zeros(len(starts), dtype=np.int64)
    counts = np.zeros(len(starts) - 1)
    buffer = np.empty((_BLOCK, size))
    used = 0
    for pattern in range(len(counts)):
        members = order[starts[pattern] : starts[pattern + 1]]
        for row in members:
            counts[pattern] += weights[row]
            if len(members) <= size and weights[row] > 0:
                _weighted_row(out[used], values[row], weights[row])
                used += 1
        if len(members) > size:
            root = upper_root(_cross_products(values, members, weights, buffer), 1e-13)
            for i in range(size):
                if root[i, i] > 0:
                    for j in range(size):
                        out[used, j] = root[i, j]
                    used += 1
        out_starts[pattern + 1] = used
    return out, out_starts, counts


@compiled
def _inverse_root(precision: Floats, gaps: Ints, k: int, lower: Floats, inverse: Floats) -> float:
    """Write L⁻¹, where LLᵀ is the gaps' block of the precision; return log det of that block."""
    log_determinant = 0.0
    for i in range(k):
        for j in range(i + 1):
            total = precision[gaps[i], gaps[j]]
            for s in range(j):
                total -= lower[i, s] * lower[j, s]
            lower[i, j] = np.sqrt(total) if i == j else total * inverse[j, j]
        inverse[i, i] = 1 / lower[i, i]
        log_determinant += 2 * np.log(lower[i, i])
        for j in range(i):
            total = 0.0
            for s in range(j, i):
                total -= lower[i, s] * inverse[s, j]
            inverse[i, j] = total * inverse[i, i]
    return log_determinant


@compiled
def _add_spread(spread: Floats, factor: Floats, gaps: Ints, k: int, weight: float) -> None:
    """Add weight · FᵀF, for a lower-triangular F, to the gaps' block."""
    for i in range(k):
        for j in range(i + 1):
            total = 0.0
            for s in range(i, k):
                total += factor[s, i] * factor[s, j]
            spread[gaps[i], gaps[j]] += weight * total
            if i != j:
                spread[gaps[j], gaps[i]] += weight * total


@compiled
def _wishart_factor(
    rng: np.random.Generator, inverse: Floats, k: int, freedom: float, out: Floats
) -> None:
    """Write a lower-triangular F with FᵀF ~ Wishart(freedom, L⁻ᵀL⁻¹), after Bartlett."""
    for i in range(k):
        diagonal = np.sqrt(2 * rng.standard_gamma((freedom - (k - 1 - i)) / 2))
        for j in range(i + 1):
            out[i, j] = diagonal * inverse[i, j]
        for s in range(i):
            noise = rng.standard_normal()
            for j in range(s + 1):
                out[i, j] += noise * inverse[s, j]


@compiled
def _fill_row(
    row: Floats, precision: Floats, gaps: Ints, k: int, inverse: Floats, pull: Floats, noise: Floats
) -> None:
    """The gaps' residuals are L⁻ᵀ(noise − L⁻¹ K r), with K their rows of the precision."""
    for i in range(k):
        row[gaps[i] + 1] = 0.0
    for i in range(k):
        total = 0.0
        for j in range(len(precision)):
            total += precision[gaps[i], j] * row[j + 1]
        pull[i] = total
    for i in range(k):
        total = noise[i]
        for s in range(i + 1):
            total -= inverse[i, s] * pull[s]
        for s in range(i + 1):
            row[gaps[s] + 1] += inverse[i, s] * total


@compiled
def _complete(
    rows: Floats,
    starts: Ints,
    counts: Floats,
    missing: Bools,
    mean: Floats,
    precision: Floats,
    rng: np.random.Generator,
    draw: bool,
    normals: Floats,
) -> tuple[Floats, Floats, float]:
    p = len(mean)
    residuals = np.empty(rows.shape)
    spread, lower, inverse = np.zeros((p, p)), np.zeros((p, p)), np.zeros((p, p))
    gaps, pull, noise = np.zeros(p, dtype=np.int64), np.zeros(p), np.zeros(p)
    log_determinant, used = 0.0, 0
    for pattern in range(len(counts)):
        k = 0
        for j in range(p):
            if missing[pattern, j]:
                gaps[k] = j
                k += 1
        log_determinant += counts[pattern] * _inverse_root(precision, gaps, k, lower, inverse)
        for r in range(starts[pattern], starts[pattern + 1]):
            weight = residuals[r, 0] = rows[r, 0]
            for j in range(p):
                residuals[r, j + 1] = rows[r, j + 1] - weight * mean[j]
            for i in range(k if draw or len(normals) else 0):
                noise[i] = rng.standard_normal() if draw else normals[used + i]
            used += k
            _fill_row(residuals[r], precision, gaps, k, inverse, pull, noise)
        unlisted = counts[pattern] - (starts[pattern + 1] - starts[pattern])
        if not (draw or len(normals)):
            _add_spread(spread, inverse, gaps, k, counts[pattern])
        elif draw and unlisted > 0:
            _wishart_factor(rng, inverse, k, unlisted, lower)
            _add_spread(spread, lower, gaps, k, 1.0)
    return residuals, spread, log_determinant
