"""Charts of pooled estimates and of normality."""

from mdcore.display import vega
from mdcore.display.vega import BLUE, GREY, ORANGE, Chart, Spec, field
from mdcore.pooling.analysis import Pooled, no_effect
from mdcore.pooling.rubin import Term
from mdcore.profiling.complete_rows import QqTest

_MOST_TERMS = 20
_KINDS = ["pooled", "complete cases"]


def shown_terms(pooled: Pooled) -> list[Term]:
    """Up to 20 terms, in order. If there are more, those that lost the most to the gaps."""
    worst = sorted(pooled.terms, key=lambda term: -(term.fmi or 0))[:_MOST_TERMS]
    return [term for term in pooled.terms if term in worst]


@vega.note_on_failure("Intervals")
def forest(pooled: Pooled) -> list[Chart]:
    """Plot each term's pooled interval beside that of the complete cases.

    Terms differ in their units, so each is scaled by half the width of its pooled interval.
    """
    is_level, values = pooled.model in ("mean", "proportion"), []
    for term in shown_terms(pooled):
        if (
            term.estimate is None
            or term.low is None
            or term.high is None
            or term.term == "Intercept"
        ):
            continue
        unit = (term.high - term.low) / 2 or 1.0
        origin = term.estimate if is_level else no_effect(pooled.model)
        both = (
            (term.estimate, term.low, term.high),
            (term.complete_case, term.complete_case_low, term.complete_case_high),
        )
        for kind, points in zip(_KINDS, both, strict=True):
            scaled = [(point - origin) / unit for point in points if point is not None]
            if len(scaled) == 3:
                values.append(
                    {
                        "term": term.term,
                        "kind": kind,
                        **dict(zip(("at", "low", "high"), scaled, strict=True)),
                    }
                )
    if not values:
        return []
    title = f"distance from {'the pooled estimate' if is_level else 'no effect'}, in half-intervals"
    by_kind: Spec = field("kind", "nominal", sort=_KINDS)
    shared = {
        "y": field("term", "nominal", sort=None, axis={"ticks": False}),
        "yOffset": by_kind,
        "color": {**by_kind, "scale": {"domain": _KINDS, "range": [BLUE, ORANGE]}},
    }
    shapes = {**by_kind, "scale": {"domain": _KINDS, "range": ["circle", "triangle"]}}
    x = field("low", "quantitative", title, axis={"tickCount": 5})
    layers = [
        vega.guide("x", 0),
        {
            "mark": {"type": "rule", "strokeWidth": 1.5},
            "encoding": {**shared, "x": x, "x2": {"field": "high"}},
        },
        {
            "mark": {"type": "point", "filled": True, "opacity": 1, "size": 45},
            "encoding": {**shared, "x": field("at", "quantitative", title), "shape": shapes},
        },
    ]
    layers[0]["encoding"]["x"]["title"] = title
    height = 26 * len({value["term"] for value in values})
    return [
        vega.draw(
            f"{pooled.confidence:.0%} intervals", values, layer=layers, width=300, height=height
        )
    ]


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
            width=220,
            height=110,
        )
        for term in found.terms[:6]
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
            width=240,
            height=170,
        )
    ]
