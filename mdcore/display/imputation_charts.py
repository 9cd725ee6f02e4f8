"""Charts of an imputation: observed against imputed values, and the chains."""

import numpy as np
import polars as pl

from mdcore.data.columns import find_gaps
from mdcore.display import vega
from mdcore.display.vega import BLUE, ORANGE, Chart, field
from mdcore.imputation.result import Imputed, Trace
from mdcore.numeric.arrays import evenly_spaced
from mdcore.options import ColumnOptions

_MOST_PANELS = 12
_FEWEST_FILLS = 5  # A chart of fewer fills would show only noise.
_MOST_LEVELS = 8
_SOURCE = {"field": "source", "type": "nominal", "sort": ["observed", "imputed"]}
_SOURCE_COLOURS = {
    **_SOURCE,
    "scale": {"domain": ["observed", "imputed"], "range": [BLUE, ORANGE]},
}


@vega.note_on_failure("Observed and imputed")
def distributions(imputed: Imputed) -> list[Chart]:
    """Observed against imputed, for the columns with the most fills."""
    charts = []
    for column in sorted(imputed.columns, key=lambda c: -c.filled)[:_MOST_PANELS]:
        if (
            column.filled >= _FEWEST_FILLS
            and column.name in imputed.fills
            and len(imputed.fills[column.name].rows)
        ):
            series = imputed.source.get_column(column.name).alias("")
            options = imputed.column_options.get(column.name, ColumnOptions())
            observed = series.filter(~find_gaps(column.name, series, options))
            fills = pl.concat([values.alias("") for values in imputed.fills[column.name].values])
            caption = f"{column.name}: {column.filled:,} filled"
            if imputed.trial and column.name in imputed.trial.quality:
                caption += f", quality {imputed.trial.quality[column.name]:.2f}"
            if observed.is_empty():
                continue
            if column.role == "category":
                charts.append(_level_shares(caption, observed, fills))
            elif series.dtype.is_numeric():
                charts.append(_histogram(caption, observed, fills))
    return charts


def _histogram(caption: str, observed: pl.Series, fills: pl.Series) -> Chart:
    seen, filled = (series.cast(pl.Float64).to_numpy() for series in (observed, fills))
    seen, filled = (np.clip(data[np.isfinite(data)], -1e300, 1e300) for data in (seen, filled))
    # The end bins take in the extremes, so that one outlier does not flatten the rest.
    low, high = np.quantile(seen, [0.002, 0.998], method="nearest")
    low, high = min(low, np.quantile(filled, 0.02)), max(high, np.quantile(filled, 0.98))
    edges = np.linspace(low, max(high, low + max(abs(low), 1e-300) * 1e-9), 21)
    values = []
    for source, data in (("observed", seen), ("imputed", filled)):
        shares = np.histogram(np.clip(data, edges[0], edges[-1]), edges)[0] / len(data)
        points = zip(edges.tolist(), [*shares.tolist(), float(shares[-1])], strict=True)
        values += [{"source": source, "value": edge, "share": share} for edge, share in points]
    dashes = {"domain": ["observed", "imputed"], "range": [[1, 0], [4, 2]]}
    return vega.draw(
        caption,
        values,
        mark={"type": "line", "interpolate": "step-after", "strokeWidth": 1.8},
        width=220,
        height=110,
        encoding={
            "x": field("value", "quantitative", scale={"zero": False}, axis={"tickCount": 4}),
            "y": field("share", "quantitative", axis={"format": "~%", "tickCount": 3}),
            "color": _SOURCE_COLOURS,
            "strokeDash": {**_SOURCE, "scale": dashes},
        },
    )


def _level_shares(caption: str, observed: pl.Series, fills: pl.Series) -> Chart:
    common = observed.alias("level").value_counts().sort("count", "level", descending=[True, False])
    values = [
        {"source": source, "level": str(level), "share": (data == level).mean()}
        for level in common["level"][:_MOST_LEVELS]
        for source, data in (("observed", observed), ("imputed", fills))
    ]
    return vega.draw(
        caption,
        values,
        mark={"type": "point", "size": 60, "strokeWidth": 1.8},
        width=190,
        height=110,
        encoding={
            "y": field("level", "nominal", sort=None, axis={"grid": True, "labelLimit": 80}),
            "x": field("share", "quantitative", axis={"format": "~%", "tickCount": 4}),
            "color": _SOURCE_COLOURS,
            "shape": {**_SOURCE, "scale": {"domain": ["observed", "imputed"]}},
        },
    )


@vega.note_on_failure("Convergence")
def traces(imputed: Imputed) -> list[Chart]:
    shown = {column.name for column in imputed.columns if column.filled >= _FEWEST_FILLS}
    moving = [t for t in imputed.traces if t.column in shown and len(t.chains[0]) > 1]
    worst = sorted(moving, key=lambda trace: -(trace.r_hat or 0))[:6]
    return [chart for trace in worst for chart in _trace_charts(trace)]


def _trace_charts(trace: Trace) -> list[Chart]:
    steps = evenly_spaced(len(trace.chains[0]), 200).tolist()
    size = {"width": 220, "height": 100}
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
            **size,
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
                **size,
            )
        )
    return charts
