"""Drawing a Vega-Lite chart to SVG, so that a report needs no script or network."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec

from markupsafe import Markup

from mdcore.display.renderer import RenderError, to_svg

Spec = dict[str, Any]
_P = ParamSpec("_P")
# Characters that SVG cannot hold, and what is drawn instead. Each control character has a symbol
# of its own, so that different names still look different.
_SVG_SUBSTITUTES = {code: 0x2400 + code for code in range(32)} | {0xFFFE: 0xFFFD, 0xFFFF: 0xFFFD}
BLUE, ORANGE, PALE, GREY = "#2563a8", "#c2570c", "#dfe6ee", "#6b7686"
# A chart takes a half or a third of the page. Its size includes the axes, so neighbours line up.
_FIT = {"type": "fit", "contains": "padding"}
HALF: Spec = {"width": 410, "height": 150, "autosize": _FIT}
THIRD: Spec = {"width": 300, "height": 160, "autosize": _FIT}
_CONFIG = {
    "aria": False,  # Otherwise each mark would spell out its exact data in the SVG.
    "font": "Helvetica, Arial, sans-serif",
    "view": {"stroke": None},
    "axis": {
        "labelColor": "#445",
        "titleColor": "#445",
        "titleFontWeight": "normal",
        "gridColor": "#edf0f4",
        "labelLimit": 130,
        "labelFontSize": 11,
    },
    "legend": {"orient": "top", "title": None},
}


@dataclass(frozen=True)
class Chart:
    caption: str
    svg: Markup
    why_missing: str = ""


def draw(caption: str, values: Sequence[Spec], **spec: Any) -> Chart:
    # Users' text is only ever data, never a field name or an expression, and Vega escapes it.
    rows = [
        {key: v.translate(_SVG_SUBSTITUTES) if isinstance(v, str) else v for key, v in row.items()}
        for row in values
    ]
    whole = {"data": {"values": rows}, "config": _CONFIG, "background": None, **spec}
    try:
        return Chart(caption, Markup(to_svg(whole)))
    except RenderError as error:
        return Chart(caption, Markup(), str(error))


def note_on_failure(
    caption: str,
) -> Callable[[Callable[_P, list[Chart]]], Callable[_P, list[Chart]]]:
    """Decorate a chart function, so that a failure leaves a note and does not stop a report."""

    def decorate(make: Callable[_P, list[Chart]]) -> Callable[_P, list[Chart]]:
        @wraps(make)
        def guarded(*args: _P.args, **kwargs: _P.kwargs) -> list[Chart]:
            try:
                return make(*args, **kwargs)
            except Exception as error:
                why = f"its values could not be prepared ({type(error).__name__})"
                return [Chart(caption, Markup(), why)]

        return guarded

    return decorate


def field(name: str, kind: str, title: str | None = None, **more: Any) -> Spec:
    return {"field": name, "type": kind, "title": title, **more}


def time_axis(name: str) -> Spec:
    formats = {"hours": "%H:%M", "minutes": "%H:%M", "month": "%b %Y", "quarter": "%b %Y"}
    formats |= {"date": "%-d %b", "day": "%-d %b", "week": "%-d %b", "year": "%Y"}
    axis = {"tickCount": 5, "grid": False, "format": formats, "labelSeparation": 8}
    return field(name, "temporal", axis=axis, scale={"type": "utc"})


def guide(channel: str, value: float) -> Spec:
    """A chart layer with one dashed reference line, at `value` on the axis `channel`."""
    return {
        "data": {"values": [{"at": value}]},
        "mark": {"type": "rule", "strokeDash": [3, 3], "color": GREY},
        "encoding": {channel: field("at", "quantitative")},
    }
