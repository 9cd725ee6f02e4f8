"""Charts of tipping points and of normality."""

from mdcore.display import vega
from mdcore.display.vega import BLUE, GREY, Chart, field
from mdcore.pooling.analysis import Pooled, no_effect
from mdcore.profiling.complete_rows import QqTest


@vega.note_on_failure("Tipping points")
def tipping_charts(pooled: Pooled) -> list[Chart]:
    if (found := pooled.tipping) is None:
        return []
    x = field("amount", "quantitative", f"{found.by} of the fills", axis={"tickCount": 5})
    band = {
        "x": x,
        "y": field("low", "quantitative", axis={"tickCount": 4}),
        "y2": {"field": "high"},
    }
    layers = [
        {"mark": {"type": "area", "color": BLUE, "opacity": 0.2}, "encoding": band},
        {
            "mark": {"type": "line", "color": BLUE},
            "encoding": {"x": x, "y": field("estimate", "quantitative")},
        },
        vega.guide("y", no_effect(pooled.model)),
    ]
    keys = ("amount", "estimate", "low", "high")
    return [
        vega.draw(
            f"{term.term}, as the fills of {found.column} move",
            [
                dict(zip(keys, row, strict=True))
                for row in zip(found.amounts, term.estimates, term.lows, term.highs, strict=True)
            ],
            layer=layers,
            **vega.THIRD,
        )
        for term in found.terms[:6]
        if term.term != "Intercept"
    ]


@vega.note_on_failure("Q-Q plot")
def qq_plot(test: QqTest) -> list[Chart]:
    if not test.expected:
        return []
    x = field("expected", "quantitative", "if normal", axis={"tickCount": 5})
    layers = [
        {
            "mark": {"type": "line", "strokeDash": [3, 3], "color": GREY, "strokeWidth": 1},
            "encoding": {"x": x, "y": field("expected", "quantitative", "observed")},
        },
        {
            "mark": {"type": "point", "color": BLUE, "size": 18},
            "encoding": {
                "x": x,
                "y": field("observed", "quantitative", "observed", axis={"tickCount": 5}),
            },
        },
    ]
    # In a large table the last point is left out. It is the single most distant row, which would
    # flatten the rest of the plot, and would show detail about one record.
    pairs = list(zip(test.expected, test.observed, strict=True))[: 99 if test.rows > 100 else None]
    points = [{"expected": expected, "observed": observed} for expected, observed in pairs]
    return [
        vega.draw(
            "Q-Q plot of squared distances; normal rows follow the line",
            points,
            layer=layers,
            **vega.THIRD,
        )
    ]
