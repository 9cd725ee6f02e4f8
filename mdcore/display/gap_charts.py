"""Charts of a profile."""

from mdcore.display import vega
from mdcore.display.vega import ORANGE, PALE, Chart, field
from mdcore.profiling.summary import ColumnProfile, Profile

_MOST_COLUMNS = 20
_MOST_PATTERNS = 12


def most_missing(profile: Profile) -> list[ColumnProfile]:
    gappy = [column for column in profile.columns if column.missing]
    return sorted(gappy, key=lambda column: -column.missing)[:_MOST_COLUMNS]


@vega.note_on_failure("The gaps")
def gap_charts(profile: Profile) -> list[Chart]:
    if not profile.missing:
        return []
    gappy, shown = sum(column.missing > 0 for column in profile.columns), most_missing(profile)
    which = (
        f", for the {len(shown)} of {gappy:,} columns with the most" if gappy > len(shown) else ""
    )
    bars = vega.draw(
        f"Share missing{which}",
        [{"column": column.name, "share": column.missing_share} for column in shown],
        mark={"type": "bar", "color": ORANGE},
        width=240,
        encoding={
            "y": field("column", "nominal", sort=None),
            "x": field("share", "quantitative", axis={"format": "~%", "tickCount": 4}),
        },
    )
    return [bars, _pattern_matrix(profile, [column.name for column in shown])]


def _pattern_matrix(profile: Profile, names: list[str]) -> Chart:
    patterns = profile.patterns.most_common[:_MOST_PATTERNS]
    cells = [
        {
            "pattern": f"{rank}. {pattern.rows:,} row{'s' * (pattern.rows != 1)}",
            "column": name,
            "state": "missing" if name in pattern.missing else "observed",
        }
        for rank, pattern in enumerate(patterns, 1)
        for name in names
    ]
    which = (
        "The"
        if len(patterns) == profile.patterns.count
        else f"{len(patterns)} of {profile.patterns.count:,}"
    )
    colours = {"domain": ["missing", "observed"], "range": [ORANGE, PALE]}
    return vega.draw(
        f"{which} patterns in these columns; dark is missing",
        cells,
        mark={"type": "rect", "stroke": "white"},
        encoding={
            "x": field("column", "nominal", sort=None, axis={"labelAngle": -45}),
            "y": field("pattern", "nominal", sort=None),
            "color": field("state", "nominal", scale=colours, legend=None),
        },
    )
