"""Charts of a table's rows and gaps over time."""

from collections.abc import Sequence
from datetime import datetime

from mdcore.backend import BLUE, Chart, Finding, Periods, field, vega
from mdcore_flows.results.documents import as_document

_MOST_COLUMNS = 5
_FEWEST_PERIODS = 3


@vega.note_on_failure("Over time")
def period_charts(periods: Periods, findings: Sequence[Finding]) -> list[Chart]:
    """The columns of the findings come first, and then those with the most gaps."""
    if len(periods.starts) < _FEWEST_PERIODS:
        return []
    by_gaps = sorted(periods.gaps, key=lambda name: -sum(periods.gaps[name]))
    names = list(dict.fromkeys([*(n for f in findings for n in f.columns[:2]), *by_gaps[:1]]))
    charts = [
        _chart(
            f"{name}: share missing by {periods.every}",
            periods,
            [g / n if n else None for g, n in zip(periods.gaps[name], periods.rows, strict=True)],
            [finding for finding in findings if name in finding.columns],
            "~%",
        )
        for name in names[:_MOST_COLUMNS]
    ]
    drops = [finding for finding in findings if finding.kind == "rows"]
    return [*charts, _chart(f"Rows by {periods.every}", periods, periods.rows, drops, "~s")]


def _chart(
    caption: str,
    periods: Periods,
    values: Sequence[float | None],
    findings: Sequence[Finding],
    style: str,
) -> Chart:
    """Each finding's periods are shaded: red if it is open."""
    half = (periods.starts[1] - periods.starts[0]) / 2
    axis = {"tickCount": 5, "grid": False}

    def band(finding: Finding) -> dict[str, object]:
        ends: tuple[datetime, ...] = finding.since - half, finding.until + half
        colour = "#b3261e" if finding.status == "open" else vega.GREY
        return dict(zip(("at", "to"), as_document(ends), strict=True)) | {"colour": colour}

    time = field("at", "temporal", axis=axis, scale={"type": "utc"})
    bands = {
        "data": {"values": list(map(band, findings))},
        "mark": {"type": "rect", "opacity": 0.25},
        "encoding": {
            "x": time,
            "x2": {"field": "to"},
            "color": field("colour", "nominal", scale=None),
        },
    }
    line = {
        "mark": {"type": "line", "color": BLUE, "strokeWidth": 1.2},
        "encoding": {
            "x": time,
            "y": field("value", "quantitative", axis={"format": style, "tickCount": 3}),
        },
    }
    points = zip(as_document(periods.starts), values, strict=True)
    rows = [{"at": start, "value": value} for start, value in points]
    return vega.draw(caption, rows, layer=[bands, line], width=410, height=110)
