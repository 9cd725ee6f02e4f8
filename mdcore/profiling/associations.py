"""What goes with a column's gaps: other columns' values, and other columns' gaps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from mdcore.data.columns import Column
from mdcore.data.encoding import encode
from mdcore.data.variables import Variable
from mdcore.events import EventLog
from mdcore.numeric.arrays import Floats, evenly_spaced
from mdcore.options import ColumnOptions

_MOST_ROWS = 100_000
_MOST_CELLS = 10_000_000
_MOST_LISTED = 5
_MOST_PAIRS = 20
_LEVEL = 0.01
_SMALLEST_EFFECT = 0.02


@dataclass(frozen=True)
class GapPredictor:
    """A column whose values are related to another column's gaps.

    `effect_size` runs from 0 to 1: the absolute correlation with the gaps, or for a category
    Cramér's V. `p_value` is corrected for the number of columns tried. For a number, `direction`
    is 1 if its higher values go with gaps, and -1 if its lower values do.
    """

    column: str
    effect_size: float
    p_value: float
    direction: int | None = None


@dataclass(frozen=True)
class GapPair:
    """Two columns, and the correlation between their being missing.

    `rows` lack both, among the rows that were looked at: in a large table, a sample. `overlap` is
    their share of the rows that lack the column with fewer gaps.
    """

    first: str
    second: str
    correlation: float
    rows: int = 0
    overlap: float = 0.0


def _sampled(columns: Sequence[Column]) -> list[Column]:
    most = min(_MOST_ROWS, max(_MOST_CELLS // len(columns), 5000))
    rows = evenly_spaced(len(columns[0].series), most)
    return [replace(column.take(rows), options=ColumnOptions()) for column in columns]


def gap_predictors(columns: Sequence[Column]) -> dict[str, tuple[GapPredictor, ...]]:
    """For each column with gaps, the columns most related to them, if significant at 1%."""
    gappy = [j for j, column in enumerate(columns) if column.missing.any()]
    modelled = [j for j, column in enumerate(columns) if column.is_modelled]
    if not (gappy and modelled):
        return {}
    sample = _sampled(columns)
    gaps = np.array([sample[j].missing for j in gappy], dtype=np.float64)
    found: dict[str, list[GapPredictor]] = {columns[j].name: [] for j in gappy}
    for other in (sample[j] for j in modelled if sample[j].is_modelled):
        variable = encode(other, EventLog()).variable
        effects, p_values = _association(variable, gaps)
        for name, effect, p_value in zip(found, effects, p_values * len(modelled), strict=True):
            if p_value < _LEVEL and abs(effect) >= _SMALLEST_EFFECT and name != other.name:
                direction = None if variable.is_category else int(np.sign(effect))
                found[name].append(
                    GapPredictor(other.name, float(abs(effect)), float(p_value), direction)
                )
    return {
        name: tuple(sorted(predictors, key=lambda p: -p.effect_size)[:_MOST_LISTED])
        for name, predictors in found.items()
    }


def _association(variable: Variable, gaps: Floats) -> tuple[Floats, Floats]:
    """The effect size r and the p-value of the variable's relation to each column's gaps.

    Only the n rows that observe the variable count. For a number and a category alike, n·r²
    follows a χ² distribution if there is no relation.
    """
    seen, rows = (~variable.mask).astype(np.float64), len(variable.observed)
    counts = gaps @ seen
    spread = np.maximum(counts * (1 - counts / rows), 1e-12)
    if not variable.is_category:
        effects = gaps @ np.nan_to_num(variable.values) / np.sqrt(spread * rows)
        df, expected = 1, np.minimum(counts, rows - counts)
    else:
        levels = variable.indicated_levels
        members = np.array([variable.values == level for level in levels], dtype=np.float64)
        members = np.vstack([members, seen - members.sum(axis=0)])
        sizes = members.sum(axis=1)
        excess = gaps @ members.T - np.outer(counts / rows, sizes)
        effects = np.sqrt((excess**2 / sizes).sum(axis=1) / spread)
        df, expected = len(levels), np.minimum(counts, rows - counts) / len(sizes)
    # With under 3 rows expected in a group, the χ² p-value is unreliable, so none is claimed.
    return effects, np.where(expected >= 3, chdtrc(df, rows * effects**2), 1.0)


def gaps_together(columns: Sequence[Column]) -> tuple[GapPair, ...]:
    """The pairs of columns whose gaps are correlated beyond chance, strongest first."""
    gappy = [column for column in columns if 0 < column.missing.sum() < len(column.missing)]
    if len(gappy) < 2:
        return ()
    masks = [column.missing for column in _sampled(gappy)]
    gaps = np.array(masks, dtype=np.float64)
    gaps -= gaps.mean(axis=1, keepdims=True)
    gaps /= np.maximum(np.linalg.norm(gaps, axis=1, keepdims=True), 1e-12)
    correlation = np.triu(gaps @ gaps.T, 1)
    # The largest of many pairs stands out by chance, and more so where gaps are rare.
    by_chance = (4 + np.log10(len(gappy) ** 2) / 2) / np.sqrt(gaps.shape[1])
    pairs = np.argwhere(np.abs(correlation) > max(0.1, by_chance))
    strongest = pairs[np.argsort(-np.abs(correlation[tuple(pairs.T)]), kind="stable")]

    def pair(i: int, j: int) -> GapPair:
        rows = int(np.count_nonzero(masks[i] & masks[j]))
        overlap = rows / min(int(np.count_nonzero(masks[k])) for k in (i, j))
        strength = min(float(correlation[i, j]), 1.0)
        return GapPair(gappy[i].name, gappy[j].name, strength, rows, overlap)

    return tuple(pair(i, j) for i, j in strongest[:_MOST_PAIRS])
