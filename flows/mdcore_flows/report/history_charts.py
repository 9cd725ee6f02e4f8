"""Charts of a job's earlier runs."""

from collections.abc import Sequence

from mdcore import Profile
from mdcore.backend import BLUE, Chart, Counts, field, vega
from mdcore_flows.checks.drift import table_rows
from mdcore_flows.past_runs.baseline import PastRun

_MOST_RUNS = 60
_MOST_COLUMNS = 5


@vega.note_on_failure("Earlier runs")
def history_charts(
    now: Profile | Counts, past: Sequence[PastRun], rows: int | None = None
) -> list[Chart]:
    """Only for the figures that have changed."""
    earlier = [run.profile for run in past[:_MOST_RUNS]]
    if not earlier:
        return []
    shares = [
        {column["name"]: column["missing_share"] for column in run["columns"]} for run in earlier
    ]
    series: dict[str, tuple[list[float | None], str]] = {
        "Rows": ([rows or now.rows, *map(table_rows, earlier)], "~s")
    }
    present = {column.name: column.missing_share for column in now.columns if column.missing}
    for name in sorted(present, key=lambda name: -present[name])[:_MOST_COLUMNS]:
        values = [present[name], *(run.get(name) for run in shares)]
        series[f"{name}: share missing"] = values, "~%"
    ago = {"labelExpr": "datum.value ? -datum.value : 'now'", "tickMinStep": 1, "tickCount": 5}
    return [
        vega.draw(
            caption,
            [{"run": -age, "value": value} for age, value in enumerate(values)],
            mark={
                "type": "line",
                "color": BLUE,
                "point": {"size": 14, "color": BLUE},
                "strokeWidth": 1.2,
            },
            encoding={
                "x": field("run", "quantitative", "runs ago", axis=ago, scale={"nice": False}),
                "y": field("value", "quantitative", axis={"format": style, "tickCount": 3}),
            },
            **vega.THIRD,
        )
        for caption, (values, style) in series.items()
        if len(set(values)) > 1
    ]
