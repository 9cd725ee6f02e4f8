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
from mdcore.imputation.methods.contextual.placed_rows import Filling
from mdcore.imputation.methods.contextual.processes import Process
from mdcore.imputation.methods.contextual.tracks import Track
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Bools, Floats, Ints, gathered
from mdcore.numeric.linalg import least_squares

_MOST_PREDICTORS = 100
_MOST_KEPT_PLAIN = 15
_GROUPS_PER_MEAN = 5
_FEWEST_FOR_LAGS = 100
_MOST_SHIFTED = 4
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
        own, blocks = self.row_terms(filling, track.order), self.time_blocks(filling, target)
        parts = [np.ones((len(own), 1)), own]
        if len(self.averaged):
            say = self._say(filling, track)
            parts.append(_group_means(track, own[:, self.averaged], say)[track.groups])
        if self.index is not None:
            parts += self._lags(own, self.index, track, self._say(filling, track))
        parts += [blocks[name][track.order] for name in self.blocks]
        response = np.nan_to_num(self.power.forward(target.values))
        return np.concatenate([*parts, response[track.order, None]], axis=1)

    def _lags(self, own: Floats, index: Floats, track: Track, say: Bools) -> list[Floats]:
        """How far the predictors stand from their values around the row.

        A trend is taken off first. It would make a series' first and last rows unlike all others.
        """
        cells = np.column_stack([(own * index).sum(axis=1), own[:, self.shifted]])
        steps = np.cumsum(np.clip(track.waits, 0, _LONGEST_WAIT))[:, None]
        steps, cells = (x - _group_means(track, x, say)[track.groups] for x in (steps, cells))
        slopes = _group_means(track, cells * steps, say) / (
            _group_means(track, steps**2, say) + 1e-9
        )
        cells -= slopes[track.groups] * steps
        means = [track.nearby_mean(cells[:, 0], say, reach, 1e-3) for reach in _INDEX_REACHES]
        return [
            np.column_stack(means) - cells[:, :1],
            *(
                (cells[other, 1:] - cells[:, 1:]) * (other >= 0)[:, None]
                for other in track.neighbours(say)
            ),
        ]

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
    sums = np.add.reduceat(cells * weights[:, None], track.starts)
    return np.asarray(sums / np.maximum(np.bincount(track.groups, weights), 1)[:, None])


def choose_terms(fitting: Fitting, target: Variable, names: Collection[str]) -> NumberTerms:
    """The power and the placement that leave the smallest errors. Every block is still in."""
    filling = fitting.filling
    columns = predictor_columns(fitting, target, names, _MOST_PREDICTORS)
    powers = [Power.of(target, own) for own in POWERS[: 1 if _has_a_pile(target) else None]]
    tried = [_tried(filling, target, columns, power) for power in powers if power]
    best = min(tried, key=lambda pair: pair[0])[1]
    if best.placement.is_timed and len(columns) and len(target.observed) >= _FEWEST_FOR_LAGS:
        best = _with_lags(filling, target, best)
    blocks = list(best.time_blocks(filling, target))
    return replace(best, averaged=_worth_averaging(filling, target, best), blocks=blocks)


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
