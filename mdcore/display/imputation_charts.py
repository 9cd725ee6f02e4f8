"""Charts of an imputation: observed against filled values, and the chains."""

import math

import numpy as np
import polars as pl

from mdcore.data.columns import find_gaps
from mdcore.display import vega
from mdcore.display.vega import BLUE, ORANGE, Chart, field
from mdcore.imputation.result import Imputed, Trace
from mdcore.numeric.arrays import Floats, evenly_spaced
from mdcore.options import ColumnOptions

_MOST_PANELS = 6
_FEWEST_FILLS = 20  # A chart of fewer fills would show only noise.
_MOST_LEVELS = 6
_FEWEST_IN_LEVEL = 10  # A rarer level could point to one person.
_BINS = 20
_SOURCES = ["observed", "filled"]


@vega.note_on_failure("Observed and filled")
def distributions(imputed: Imputed) -> list[Chart]:
    """Observed against filled values, for the columns with the most fills that no rule fixed."""
    drawn = {name: int((~fills.is_deduced).sum()) for name, fills in imputed.fills.items()}
    entities = {name for entity in imputed.structure.entities for name in entity.columns}
    charts: list[Chart] = []
    for column in sorted(imputed.columns, key=lambda column: -drawn.get(column.name, 0)):
        if drawn.get(column.name, 0) < _FEWEST_FILLS or len(charts) == _MOST_PANELS:
            break
        series = imputed.source.get_column(column.name).alias("")
        options = imputed.column_options.get(column.name, ColumnOptions())
        observed = series.filter(~find_gaps(column.name, series, options))
        fills = pl.concat([values.alias("") for values in imputed.fills[column.name].values])
        if observed.is_empty() or column.name in entities:
            continue
        if column.role == "category":
            charts += _level_shares(column.name, observed, fills)
        elif series.dtype.is_numeric():
            charts.append(_histogram(column.name, observed, fills))
    return charts


def _round_edges(low: float, high: float, is_whole: bool) -> Floats:
    """Round numbers, so that no edge gives away the table's least or greatest value."""
    rough = max((high - low) / _BINS, abs(high) * 1e-9, float(is_whole)) or 1.0
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(k * power for k in (1, 2, 5, 10) if k * power >= 0.75 * rough)
    return np.arange(math.floor(low / step), math.floor(high / step) + 2, dtype=np.float64) * step


def _histogram(caption: str, observed: pl.Series, fills: pl.Series) -> Chart:
    seen, filled = (series.cast(pl.Float64).to_numpy() for series in (observed, fills))
    seen, filled = (np.clip(data[np.isfinite(data)], -1e300, 1e300) for data in (seen, filled))
    # The end bins take in the extremes, so that one outlier does not flatten the rest.
    low, high = np.quantile(seen, [0.002, 0.998], method="nearest")
    low, high = min(low, np.quantile(filled, 0.02)), max(high, np.quantile(filled, 0.98))
    edges = _round_edges(float(low), float(high), observed.dtype.is_integer())

    def shares(data: Floats) -> list[float]:
        counts = np.histogram(np.clip(data, edges[0], edges[-1]), edges)[0]
        return [count / len(data) for count in [*counts.tolist(), int(counts[-1])]]

    points = zip(edges.tolist(), shares(seen), shares(filled), strict=True)
    values = [dict(zip(("value", *_SOURCES), point, strict=True)) for point in points]
    x = field("value", "quantitative", scale={"zero": False, "nice": False})
    x["axis"] = {"tickCount": 4, "grid": False, "labelSeparation": 8}
    marks = (
        {"type": "area", "color": BLUE, "opacity": 0.35},
        {"type": "line", "color": ORANGE, "strokeWidth": 1.8},
    )
    axis = {"format": "~%", "tickCount": 3}
    layers = [
        {
            "mark": mark | {"interpolate": "step-after"},
            "encoding": {"x": x, "y": field(source, "quantitative", axis=axis)},
        }
        for source, mark in zip(_SOURCES, marks, strict=True)
    ]
    return vega.draw(caption, values, layer=layers, **vega.THIRD)


def _level_shares(caption: str, observed: pl.Series, fills: pl.Series) -> list[Chart]:
    common = observed.alias("level").value_counts().sort("count", "level", descending=[True, False])
    levels = common.filter(pl.col("count") >= _FEWEST_IN_LEVEL)["level"][:_MOST_LEVELS]
    values = [
        {"level": str(level), "observed": (observed == level).mean()}
        | {"filled": (fills == level).mean()}
        for level in levels
    ]
    y = field("level", "nominal", sort=None, axis={"labelLimit": 90, "ticks": False})
    marks = (
        {"type": "bar", "color": BLUE, "opacity": 0.35},
        {"type": "bar", "color": ORANGE, "height": {"band": 0.25}},
    )
    axis = {"format": "~%", "tickCount": 4}
    layers = [
        {"mark": mark, "encoding": {"y": y, "x": field(source, "quantitative", axis=axis)}}
        for source, mark in zip(_SOURCES, marks, strict=True)
    ]
    return [vega.draw(caption, values, layer=layers, **vega.THIRD)] if values else []


@vega.note_on_failure("Convergence")
def traces(imputed: Imputed) -> list[Chart]:
    shown = {column.name for column in imputed.columns if column.filled >= _FEWEST_FILLS}
    moving = [t for t in imputed.traces if t.column in shown and len(t.chains[0]) > 1]
    worst = sorted(moving, key=lambda trace: -(trace.r_hat or 0))[:3]
    return [chart for trace in worst for chart in _trace_charts(trace)]


def _trace_charts(trace: Trace) -> list[Chart]:
    steps = evenly_spaced(len(trace.chains[0]), 200).tolist()
    charts = [
        vega.draw(
            trace.column + (f": R-hat {trace.r_hat:.2f}" if trace.r_hat else ""),
            [
                {"chain": number, "step": step + 1, "mean": chain[step]}
                for number, chain in enumerate(trace.chains[:10])
                for step in steps
            ],
            mark={"type": "line", "color": BLUE, "opacity": 0.6, "strokeWidth": 1},
            encoding={
                "x": field("step", "quantitative", "step", axis={"tickCount": 5, "tickMinStep": 1}),
                "y": field("mean", "quantitative", scale={"zero": False}, axis={"tickCount": 4}),
                "detail": {"field": "chain"},
            },
            **vega.THIRD,
        )
    ]
    if trace.autocorrelation:
        charts.append(
            vega.draw(
                f"{trace.column}: autocorrelation",
                [{"lag": lag, "value": value} for lag, value in enumerate(trace.autocorrelation)],
                mark={"type": "bar", "color": BLUE, "size": 3},
                encoding={
                    "x": field("lag", "quantitative", "lag"),
                    "y": field("value", "quantitative"),
                },
                **vega.THIRD,
            )
        )
    return charts
