"""Charts of a table's rows and gaps over time."""

from collections.abc import Sequence
from datetime import datetime

from mdcore.backend import BLUE, Chart, Finding, Periods, field, vega
from mdcore_flows.results.documents import as_document

_MOST_COLUMNS = 5
_FEWEST_GAPS = 20  # Fewer make no trend.
_FEWEST_PERIODS = 3


@vega.note_on_failure("Over time")
def period_charts(
    periods: Periods, findings: Sequence[Finding], doubted: Sequence[str | None], usual: int
) -> list[Chart]:
    """For the columns of findings and failed checks, or else the `usual` few with most gaps."""
    if len(periods.starts) < _FEWEST_PERIODS:
        return []
    found = [*(name for finding in findings for name in finding.columns[:2]), *doubted]
    names = [name for name in dict.fromkeys(found) if name and name in periods.gaps]
    by_gaps = sorted(periods.gaps, key=lambda name: -sum(periods.gaps[name]))
    common = [name for name in by_gaps if sum(periods.gaps[name]) >= _FEWEST_GAPS]
    names = names[:_MOST_COLUMNS] or common[:usual]
    size = vega.HALF if len(names) % 2 else vega.THIRD  # With the rows' chart, they fill the page.
    charts = [
        _chart(
            f"{name}: share missing by {periods.every}",
            periods,
            [g / n if n else None for g, n in zip(periods.gaps[name], periods.rows, strict=True)],
            [finding for finding in findings if name in finding.columns],
            "~%",
            size,
        )
        for name in names
    ]
    drops = [finding for finding in findings if finding.kind == "rows"]
    return [*charts, _chart(f"Rows by {periods.every}", periods, periods.rows, drops, "~s", size)]


def _chart(
    caption: str,
    periods: Periods,
    values: Sequence[float | None],
    findings: Sequence[Finding],
    style: str,
    size: vega.Spec,
) -> Chart:
    """Each finding's periods are shaded: red if it is open."""
    half = (periods.starts[1] - periods.starts[0]) / 2

    def band(finding: Finding) -> dict[str, object]:
        ends: tuple[datetime, ...] = finding.since - half, finding.until + half
        colour = "#b3261e" if finding.status == "open" else vega.GREY
        return dict(zip(("at", "to"), as_document(ends), strict=True)) | {"colour": colour}

    time = vega.time_axis("at")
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
    return vega.draw(caption, rows, layer=[bands, line], **size)
