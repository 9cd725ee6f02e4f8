"""Drawing a Vega-Lite chart to SVG, so that a report needs no script or network."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import vl_convert
from markupsafe import Markup

Spec = dict[str, Any]
BLUE, ORANGE, PALE, GREY = "#2563a8", "#c2570c", "#dfe6ee", "#6b7686"
_CONFIG = {
    "font": "Helvetica, Arial, sans-serif",
    "view": {"stroke": None},
    "axis": {
        "labelColor": "#445",
        "titleColor": "#445",
        "titleFontWeight": "normal",
        "gridColor": "#edf0f4",
        "labelLimit": 130,
    },
    "legend": {"orient": "top", "title": None},
}


@dataclass(frozen=True)
class Chart:
    caption: str
    svg: Markup


def draw(caption: str, values: Sequence[Spec], **spec: Any) -> Chart:
    # Users' text is only ever data, never a field name or an expression, and Vega escapes it.
    whole = {"data": {"values": list(values)}, "config": _CONFIG, "background": None, **spec}
    return Chart(caption, Markup(vl_convert.vegalite_to_svg(whole, allowed_base_urls=[])))


def field(name: str, kind: str, title: str | None = None, **more: Any) -> Spec:
    return {"field": name, "type": kind, "title": title, **more}


def guide(channel: str, value: float) -> Spec:
    """A layer with one dashed line."""
    return {
        "data": {"values": [{"at": value}]},
        "mark": {"type": "rule", "strokeDash": [3, 3], "color": GREY},
        "encoding": {channel: field("at", "quantitative")},
    }
