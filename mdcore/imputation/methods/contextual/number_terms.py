"""The regression terms of a number's model, and how they are chosen."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.variables import Variable
from mdcore.imputation.column_models.powers import POWERS, Power
from mdcore.imputation.methods.contextual.context_model import (
    Fitting,
    Placement,
    companion_means,
    predictor_columns,
    residuals_of,
    useful,
)
from mdcore.imputation.methods.contextual.placed_rows import Filling, PlacedRows
from mdcore.imputation.methods.contextual.processes import Process
from mdcore.imputation.methods.contextual.tracks import Track
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Bools, Floats, Ints, compiled, gather_into, gathered, group_sums
from mdcore.numeric.linalg import least_squares

_MOST_PREDICTORS = 100
_MOST_KEPT_PLAIN = 15
_GROUPS_PER_MEAN = 5
_FEWEST_FOR_LAGS = 100
_MOST_SHIFTED = 4
_SEEN_SPAN = 0.9
_LONGEST_WAIT = 1000
_INDEX_REACHES = (0.7, 3.0, 12.0)  # In steps.
# A power must lower the errors by this share, and by more than chance would.
_SMALLEST_GAIN, _CHANCE_GAIN = 0.015, 6.0


@dataclass(frozen=True)
class NumberTerms(Storable, tag="number terms"):
    placement: Placement
    power: Power  # Of the target.
    plain: Ints  # Design columns.
    bent: Mapping[int, Power]  # Design columns that enter by the same power as the target.
    averaged: Ints  # Those of the columns above whose means in the main groups enter too.
    blocks: Sequence[str]  # From the calendar and the other seasons.
    # Weights for those columns. Moving means of their sum let slow and fast effects differ.
    index: Floats | None = None
    shifted: Sequence[int] = ()  # Those of the columns whose neighbours in time enter too.

    def row_terms(self, filling: Filling, rows: Ints) -> Floats:
        cells = gathered(filling.matrix, rows, np.append(self.plain, list(self.bent)).astype(int))
        for j, power in enumerate(self.bent.values(), len(self.plain)):
            cells[:, j] = power.forward(cells[:, j])
        return cells

    def matrix(self, filling: Filling, target: Variable, track: Track) -> Floats:
        """In the track's order: an intercept, the terms, and the target, with 0 in its gaps."""
        order, blocks = track.order, self.time_blocks(filling, target)
        own, say = len(self.plain) + len(self.bent), self._say(filling, track)
        lags = 0 if self.index is None else len(_INDEX_REACHES) + 2 * len(self.shifted)
        widths = [1, own, len(self.averaged), lags, *(blocks[n].shape[1] for n in self.blocks), 1]
        starts, matrix = np.cumsum([0, *widths]), np.empty((len(order), sum(widths)))
        matrix[:, 0], matrix[:, -1] = 1, np.nan_to_num(self.power.forward(target.values))[order]
        columns = np.append(self.plain, list(self.bent)).astype(np.int64)
        gather_into(matrix, 1, filling.matrix, order, columns)
        for j, power in enumerate(self.bent.values(), 1 + len(self.plain)):
            matrix[:, j] = power.forward(matrix[:, j].copy())
        if len(self.averaged):
            means = _group_means(
                track, gathered(matrix, np.arange(len(order)), self.averaged + 1), say
            )
            gather_into(matrix, starts[2], means, track.groups, np.arange(len(self.averaged)))
        if self.index is not None:
            self._put_lags(matrix, starts[3], track, say)
        for name, start in zip(self.blocks, starts[4:], strict=False):
            gather_into(matrix, start, blocks[name], order, np.arange(blocks[name].shape[1]))
        return matrix

    def _put_lags(self, matrix: Floats, start: int, track: Track, say: Bools) -> None:
        """How far the predictors stand from their values around the row.

        A trend is taken off first. It would make a series' first and last rows unlike all others.
        """
        assert self.index is not None
        steps, shifted = (
            np.cumsum(np.clip(track.waits, 0, _LONGEST_WAIT)),
            np.array(self.shifted, int),
        )
        cells = _without_trends(matrix, self.index, shifted, steps, track.starts, say)
        for j, reach in enumerate(_INDEX_REACHES, start):
            matrix[:, j] = track.nearby_mean(cells[0], say, reach, 1e-3) - cells[0]
        start += len(_INDEX_REACHES)
        for side, other in enumerate(track.neighbours(say)):
            _put_differences(matrix, start + side * len(shifted), cells[1:], other)

    def _say(self, filling: Filling, track: Track) -> Bools:
        return filling.rows.has_say(self.placement.main, self.placement.is_timed)[track.order]

    def time_blocks(self, filling: Filling, target: Variable) -> dict[str, Floats]:
        rows, placement = filling.rows, self.placement
        timing, times = rows.timing, rows.context.times
        blocks = rows.calendar(target)
        if timing is None or times is None or not placement.is_timed:
            return blocks
        return blocks | rows.kept(
            ("seasons", target.name, placement.main, self.power.exponent),
            lambda: timing.other_seasons(
                times,
                rows.codes(placement.main, True),
                np.nan_to_num(self.power.forward(target.values)),
                placement.seen(rows, target),
            ),
        )

    def pruned(self, filling: Filling, target: Variable, process: Process) -> "NumberTerms":
        """Without the blocks that explain no more than chance would."""
        white = process.whitened(self.matrix(filling, target, process.track))
        gram, blocks = white.T @ white, self.time_blocks(filling, target)
        owners = [name for name in self.blocks for _ in range(blocks[name].shape[1])]
        names = np.array([""] * (len(gram) - len(owners) - 1) + owners + [""])

        def squares(kept: Collection[str]) -> float:
            used = np.isin(names, ["", *kept])
            return least_squares(gram[np.ix_(used, used)]).residual_squares + 1e-12

        kept = list(self.blocks)
        for name in self.blocks:
            others, width = [own for own in kept if own != name], blocks[name].shape[1]
            freedom = len(white) - np.isin(names, kept).sum() - (names == "").sum()
            gain = (squares(others) / squares(kept) - 1) * freedom
            if gain < 2 * width + 2 or freedom < len(white) / 2:
                kept = others
        return replace(self, blocks=kept)


def _group_means(track: Track, cells: Floats, weights: Bools) -> Floats:
    sums = group_sums(cells, track.groups, weights)
    return np.asarray(sums / np.maximum(np.bincount(track.groups, weights), 1)[:, None])


@compiled
def _without_trends(
    matrix: Floats, index: Floats, shifted: Ints, steps: Floats, starts: Ints, say: Bools
) -> Floats:
    """The index and the shifted terms, × rows, each less its line in each group."""
    cells = np.zeros((1 + len(shifted), len(matrix)))
    for i in range(len(matrix)):
        for j in range(len(index)):
            cells[0, i] += matrix[i, 1 + j] * index[j]
        for j in range(len(shifted)):
            cells[1 + j, i] = matrix[i, 1 + shifted[j]]
    for group in range(len(starts)):
        rows = range(starts[group], starts[group + 1] if group + 1 < len(starts) else len(matrix))
        count, middle, squares = 0, 0.0, 1e-9
        for i in rows:
            count, middle = count + say[i], middle + say[i] * steps[i]
        middle /= max(count, 1)
        for i in rows:
            squares += say[i] * (steps[i] - middle) ** 2
        for own in cells:
            total, moment = 0.0, 0.0
            for i in rows:
                total, moment = (
                    total + say[i] * own[i],
                    moment + say[i] * own[i] * (steps[i] - middle),
                )
            for i in rows:
                own[i] -= total / max(count, 1) + moment / squares * (steps[i] - middle)
    return cells


@compiled
def _put_differences(matrix: Floats, start: int, cells: Floats, others: Ints) -> None:
    for i in range(len(matrix)):
        for j in range(len(cells)):
            matrix[i, start + j] = cells[j, others[i]] - cells[j, i] if others[i] >= 0 else 0.0


def choose_terms(
    fitting: Fitting, target: Variable, names: Collection[str], whole: PlacedRows | None
) -> NumberTerms:
    """The power and the placement that leave the smallest errors. Every block is still in."""
    filling = fitting.filling
    columns = predictor_columns(fitting, target, names, _MOST_PREDICTORS)
    powers = [Power.of(target, own) for own in POWERS[: 1 if _has_a_pile(target) else None]]
    tried = [_tried(filling, target, columns, power) for power in powers if power]
    best = min(tried, key=lambda pair: pair[0])[1]
    if whole:
        cells = best.row_terms(filling, np.arange(filling.rows.count))
        left = residuals_of(cells, np.nan_to_num(best.power.forward(target.values)), ~target.mask)
        placement = best.placement.without_idle_groups(filling, target, left, whole)
        best = replace(best, placement=placement)
    if best.placement.is_timed and len(columns) and len(target.observed) >= _FEWEST_FOR_LAGS:
        best = _with_lags(filling, target, best)
    blocks = list(best.time_blocks(filling, target))
    if "trend" in blocks and not _is_seen_throughout(whole or filling.rows, target.name):
        blocks.remove("trend")  # A cubic says nothing beyond its rows. The time itself is a line.
    return replace(best, averaged=_worth_averaging(filling, target, best), blocks=blocks)


def _is_seen_throughout(rows: PlacedRows, name: str) -> bool:
    times, timing = rows.context.times, rows.timing
    assert times is not None
    assert timing
    seen = times[rows.variables[name].observed]
    seen = seen[~np.isnan(seen)]
    return bool(len(seen) and np.ptp(seen) >= _SEEN_SPAN * timing.span)


def _tried(
    filling: Filling, target: Variable, columns: Ints, power: Power
) -> tuple[float, NumberTerms]:
    """The loss of a row under a rough fit with this power, and the terms."""
    seen, count = ~target.mask, len(target.observed)
    bent = {j: own for j in columns.tolist() if (own := _power_of(filling, j, power.exponent))}
    has_room = len(bent) <= _MOST_KEPT_PLAIN and 4 * (len(columns) + len(bent)) <= count
    plain = columns if has_room else np.setdiff1d(columns, list(bent))
    terms = NumberTerms(Placement(None, False, []), power, plain, bent, plain[:0], [])
    response = np.nan_to_num(power.forward(target.values))
    left = residuals_of(terms.row_terms(filling, np.arange(len(seen))), response, seen)
    placement = Placement.best(filling, target, left)
    tracks = [(placement.track(filling, target), placement.is_timed)]
    tracks += ((filling.track(own, target), False) for own in placement.others)
    means = [companion_means(track, left, seen, is_timed) for track, is_timed in tracks]
    errors = np.abs(residuals_of(useful(np.hstack(means), left), left, seen)[seen])
    loss = np.log(errors.mean() + 1e-9) - power.log_slope(target.values[seen])
    loss += (len(plain) + len(bent)) / count
    loss += (power.exponent != 1) * (_SMALLEST_GAIN + _CHANCE_GAIN / count)
    return float(loss), replace(terms, placement=placement)


def _with_lags(filling: Filling, target: Variable, terms: NumberTerms) -> NumberTerms:
    response = terms.power.forward(target.values[target.observed])
    cells = np.column_stack([terms.row_terms(filling, target.observed), response])
    cells -= cells.mean(axis=0)
    gram = cells.T @ cells
    owners = [filling.rows.design.owners[j] for j in [*terms.plain, *terms.bent]]
    strengths = np.abs(gram[-1, :-1]) / np.sqrt(gram.diagonal()[:-1] + 1e-9)
    strongest: dict[str, int] = {}
    for j in np.argsort(-strengths, kind="stable").tolist():
        strongest.setdefault(owners[j], j)
    shifted = list(strongest.values())[: min(_MOST_SHIFTED, len(cells) // _FEWEST_FOR_LAGS)]
    return replace(terms, index=least_squares(gram).coefficients, shifted=shifted)


def _has_a_pile(target: Variable) -> bool:
    """A power would win by stretching one common value, and not by fitting better."""
    values = target.values[target.observed]
    return bool(np.unique(values, return_counts=True)[1].max() > 0.3 * len(values))


def _power_of(filling: Filling, column: int, exponent: float) -> Power | None:
    rows = filling.rows
    variable = rows.variables[rows.design.owners[column]]
    if exponent == 1:
        return None
    return rows.kept(("power", variable.name, exponent), lambda: Power.of(variable, exponent))


def _worth_averaging(filling: Filling, target: Variable, terms: NumberTerms) -> Ints:
    """Groups may differ with a predictor's mean in another way than rows do within a group."""
    track = terms.placement.track(filling, target)
    seen, cells = ~target.mask[track.order], terms.row_terms(filling, track.order)
    counts = np.bincount(track.groups, seen)
    means = _group_means(track, cells, np.ones(len(cells), dtype=bool))
    varies = np.flatnonzero(np.abs(cells - means[track.groups]).mean(axis=0) > 1e-6)
    response = np.nan_to_num(terms.power.forward(target.values))[track.order, None]
    between = np.column_stack([means[:, varies], _group_means(track, response, seen)])[counts > 0]
    between -= between.mean(axis=0)
    lengths = np.linalg.norm(between, axis=0) + 1e-9
    strength = np.abs(between[:, -1] @ between / lengths)[:-1] * (lengths[:-1] > 1e-6)
    fixed = cells.shape[1] - len(varies)
    most = min(np.count_nonzero(counts > 1) // _GROUPS_PER_MEAN - fixed, _MOST_KEPT_PLAIN)
    chosen = np.argsort(-strength, kind="stable")[: max(most, 0)]
    return np.sort(varies[chosen[strength[chosen] > 0]])
