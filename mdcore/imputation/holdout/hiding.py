"""Which rows a trial takes, and whose gaps each of them is given."""

from collections.abc import Sequence

import numpy as np

from mdcore.data.variables import Variable
from mdcore.imputation.context import Context
from mdcore.numeric.arrays import Floats, Ints

_SHORTEST_STRETCH = 40
_LONGEST_RUN = 30


def trial_rows(count: int, most: int, context: Context | None, rng: np.random.Generator) -> Ints:
    """Random rows; or, with a context, whole groups or a stretch of time."""
    if context is None or count <= most:
        return np.sort(rng.choice(count, min(count, most), replace=False))
    series, keys = context.series_codes(count), [] if context.times is None else [context.times]
    has_long_series = keys and (series.max() + 1) * _SHORTEST_STRETCH <= most
    if context.groupings and not (has_long_series and context.is_series):
        codes = context.groupings[0].codes
        keys.append(rng.permutation(codes.max() + 2)[codes])
    start = int(rng.integers(count - most + 1))
    return np.sort(np.lexsort(keys or [rng.random(count)])[start : start + most])


def series_order(context: Context, count: int) -> Ints:
    assert context.times is not None
    return np.lexsort([context.times, context.series_codes(count)])


def scattered(targets: Sequence[Variable], rows: Ints, rng: np.random.Generator) -> Ints:
    """For each row, a real row to take the gaps of. Every column is as likely to supply it."""
    suppliers = rng.integers(len(targets), size=len(rows))
    return np.array([rng.choice(targets[j].missing) for j in suppliers], dtype=np.int64)


def chances(targets: Sequence[Variable], models: Ints, order: Ints | None = None) -> Floats:
    """How likely each of these real rows was to supply its gaps, up to a common factor.

    With the `order` of a series, runs were drawn and not rows.
    """

    def choices(target: Variable) -> int:
        return len(target.missing) if order is None else len(_runs(target, order))

    return np.asarray(sum(target.mask[models] / choices(target) for target in targets))


def _runs(target: Variable, order: Ints) -> Ints:
    """Where each run of gaps starts and stops."""
    return np.flatnonzero(np.diff(target.mask[order], prepend=False, append=False)).reshape(-1, 2)


def in_runs(
    targets: Sequence[Variable], order: Ints, own_order: Ints, wanted: int, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """About `wanted` of the trial's rows, and the real rows whose gaps they take, run by run.

    `order` sorts the table's rows by series and time, and `own_order` the trial's.
    """
    runs = [_runs(target, order) for target in targets]
    models, taken = np.full(len(own_order), -1), 0
    while taken < wanted:
        own = runs[rng.integers(len(runs))]
        first, last = own[rng.integers(len(own))]
        length = min(last - first, _LONGEST_RUN, wanted)
        place = rng.integers(len(own_order) - length + 1)
        models[own_order[place : place + length]] = order[first : first + length]
        taken += length
    rows = np.flatnonzero(models >= 0)
    return rows, models[rows]
