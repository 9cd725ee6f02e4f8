"""Charts of a series' fills among its observed values. No other chart shows single values."""

from collections.abc import Iterator
from itertools import islice, zip_longest

import numpy as np
import polars as pl

from mdcore.data.columns import blanked, find_gaps
from mdcore.display import vega
from mdcore.display.vega import BLUE, ORANGE, Chart, Spec, field
from mdcore.imputation.result import Imputed
from mdcore.numeric.arrays import Floats, Ints
from mdcore.options import ColumnOptions
from mdcore.structure.clock import Clock, clock_of
from mdcore.structure.findings import Structure

MOST_CHARTS = 4
WINDOW = 48  # Rows in one chart.


@vega.note_on_failure("Fills in their series")
def series_charts(imputed: Imputed) -> list[Chart]:
    """A window for each of the numbers with the most drawn fills, and then for further series."""
    if imputed.structure.time is None:
        return []
    drawn = {
        column.name: int((~imputed.fills[column.name].is_deduced).sum())
        for column in imputed.columns
        if column.name in imputed.fills
        and column.name not in imputed.structure.time.columns
        and column.role != "category"
        and imputed.source.schema[column.name].is_numeric()
    }
    names = sorted(filter(drawn.get, drawn), key=lambda name: -drawn[name])[:MOST_CHARTS]
    turns = zip_longest(*(_gappiest_series(imputed, name) for name in names))
    chosen = islice((one for turn in turns for one in turn if one), MOST_CHARTS)
    return [chart for one in chosen if (chart := _chart(imputed, *one))]


def _series_columns(structure: Structure) -> tuple[str, ...]:
    if structure.time and structure.time.series is not None:
        return structure.time.series
    return structure.entities[0].columns if structure.entities else ()


def _observed(imputed: Imputed, name: str, rows: Ints) -> pl.Series:
    """With a null in every gap, even in one that `missing_values` declares."""
    series = imputed.source.get_column(name).alias("").gather(rows)
    options = imputed.column_options.get(name, ColumnOptions())
    return blanked(series, find_gaps(name, series, options))


def _gappiest_series(imputed: Imputed, name: str) -> Iterator[tuple[str, str, Ints]]:
    """The column's name, with each series' label and rows. The most drawn fills come first."""
    fills, keys = imputed.fills[name], _series_columns(imputed.structure)
    if not keys:
        yield name, "", np.arange(imputed.source.height)
        return
    rows = fills.rows[~fills.is_deduced]
    owners = pl.DataFrame({str(k): _observed(imputed, key, rows) for k, key in enumerate(keys)})
    counts = owners.drop_nulls().group_by(pl.all(), maintain_order=True).len()
    for owner in counts.sort("len", descending=True, maintain_order=True).iter_slices(1):
        is_own = np.ones(imputed.source.height, dtype=bool)
        for k, key in enumerate(keys):
            is_own &= imputed.source.get_column(key).eq_missing(owner[str(k)]).to_numpy()
        label = ", ".join(f"{key} = {owner.item(0, k)}" for k, key in enumerate(keys))
        yield name, f" where {label}", np.flatnonzero(is_own)


def _window(is_drawn: Floats) -> slice:
    """Rows of which about a quarter are fills, so that observed values stand around them."""
    size = min(WINDOW, len(is_drawn))
    totals = np.concatenate([[0], np.cumsum(is_drawn)])
    counts = totals[size:] - totals[:-size]
    at_ends = is_drawn[: len(counts)] + is_drawn[size - 1 :]
    distance = np.where(counts > 0, np.abs(counts - size / 4) + 2 * at_ends, np.inf)
    # Windows that tie lie side by side, and the middle one has its fills away from the edges.
    best = np.flatnonzero(distance == distance.min())
    run = np.split(best, np.flatnonzero(np.diff(best) > 1) + 1)[0]
    start = int(run[len(run) // 2])
    return slice(start, start + size)


def _chart(imputed: Imputed, name: str, label: str, rows: Ints) -> Chart | None:
    assert imputed.structure.time
    fills, time = imputed.fills[name], imputed.structure.time.columns
    if (clock := clock_of([_observed(imputed, part, rows) for part in time], time)) is None:
        return None
    timed = np.flatnonzero(np.isfinite(clock.points))
    order = timed[np.argsort(clock.points[timed], kind="stable")]
    is_drawn = np.isin(rows[order], fills.rows[~fills.is_deduced])
    if not is_drawn.any():
        return None
    order = order[_window(is_drawn.astype(np.float64))]
    points = clock.points[order] * (1000 if clock.is_calendar else 1)  # Vega counts milliseconds.
    values = [
        {"at": at, **cell}
        for at, cell in zip(points.tolist(), _cells(imputed, name, rows[order]), strict=True)
    ]
    caption = name + label + f", by {', '.join(time)}" * (not clock.is_calendar)
    return vega.draw(caption, values, layer=_layers(clock), **vega.HALF)


def _cells(imputed: Imputed, name: str, rows: Ints) -> Iterator[Spec]:
    """For each row: its observed value, or the mean and the range of its m fills."""
    fills, observed = imputed.fills[name], _observed(imputed, name, rows).cast(pl.Float64)
    places = np.minimum(np.searchsorted(fills.rows, rows), len(fills.rows) - 1)
    draws = np.array([own.gather(places).cast(pl.Float64).to_numpy() for own in fills.values])
    for seen, is_filled, own in zip(observed, fills.rows[places] == rows, draws.T, strict=True):
        known = own[np.isfinite(own)]
        if is_filled and len(known):
            yield {"fill": known.mean(), "low": known.min(), "high": known.max()}
        else:
            yield {"observed": seen if seen is not None and np.isfinite(seen) else None}


def _layers(clock: Clock) -> list[Spec]:
    plain = field("at", "quantitative", axis={"grid": False, "tickMinStep": 1})
    x = vega.time_axis("at") if clock.is_calendar else plain | {"scale": {"zero": False}}

    def y(name: str) -> Spec:
        return field(name, "quantitative", scale={"zero": False}, axis={"tickCount": 4})

    line = {"type": "line", "color": BLUE, "strokeWidth": 1, "point": {"size": 12, "color": BLUE}}
    diamond = {"type": "point", "shape": "diamond", "filled": True, "opacity": 1, "size": 36}
    return [
        {"mark": line, "encoding": {"x": x, "y": y("observed")}},
        {
            "mark": {"type": "rule", "color": ORANGE, "strokeWidth": 1.5},
            "encoding": {"x": x, "y": y("low"), "y2": {"field": "high"}},
        },
        {"mark": diamond | {"color": ORANGE}, "encoding": {"x": x, "y": y("fill")}},
    ]
