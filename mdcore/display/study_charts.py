"""A study's findings as a table and as plots."""

from itertools import groupby

from mdcore.display import vega
from mdcore.display.vega import Chart, field
from mdcore.simulation.study import Study
from mdcore.simulation.study_findings import Finding

_KEYS = ("data", "correlation", "mechanism", "missing", "method")


def _is_share(measure: str) -> bool:
    return not measure.endswith(("_bias", "_width"))


def _value_with_error(finding: Finding | None) -> str:
    if finding is None or finding.value is None:
        return "–"
    style = ".1%" if _is_share(finding.measure) else ".3f"
    return f"{finding.value:{style}} ± {finding.error or 0:{style}}"


def findings_table(study: Study) -> tuple[list[str], list[list[str]]]:
    measures = list(dict.fromkeys(finding.measure for finding in study.findings))
    cells: dict[tuple[str, ...], dict[str, Finding]] = {}
    for finding in study.findings:
        key = tuple("–" if (v := getattr(finding, name)) is None else str(v) for name in _KEYS)
        cells.setdefault(key, {})[finding.measure] = finding
    rows = [
        [*key, *(_value_with_error(own.get(m)) for m in measures)] for key, own in cells.items()
    ]
    return [*_KEYS, *(measure.replace("_", " ") for measure in measures)], rows


def _plot(caption: str, findings: list[Finding]) -> Chart:
    """Curves over the share missing, or for one share, points with ±2 standard errors."""
    values = [
        {**vars(f), "low": f.value - 2 * (f.error or 0), "high": f.value + 2 * (f.error or 0)}
        for f in findings
        if f.value is not None
    ]
    measure = findings[0].measure
    axis: vega.Spec = {
        "scale": {"zero": False},
        "axis": {"format": "~%" if _is_share(measure) else "~g", "tickCount": 5},
    }
    method = field("method", "nominal", sort=None)
    if len({finding.missing for finding in findings}) > 1:
        encoding = {
            "x": field(
                "missing",
                "quantitative",
                "share missing",
                scale={"zero": False},
                axis={"format": "~%"},
            ),
            "y": field("value", "quantitative", **axis),
            "color": {**method, "legend": {"columns": 3}},
            "shape": method,
        }
        line = {"type": "line", "point": True, "strokeWidth": 1}
        return vega.draw(caption, values, mark=line, encoding=encoding, width=250, height=160)
    target = 0.95 if measure.endswith("coverage") else 0.05 if _is_share(measure) else 0
    layers = [
        {
            "mark": "rule",
            "encoding": {
                "y": method,
                "x": field("low", "quantitative", **axis),
                "x2": {"field": "high"},
            },
        },
        {
            "mark": {"type": "point", "filled": True},
            "encoding": {"y": method, "x": field("value", "quantitative")},
        },
        vega.guide("x", target),
    ]
    return vega.draw(caption, values, layer=layers, width=220)


@vega.note_on_failure("Findings")
def plots(study: Study) -> list[Chart]:
    def caption(f: Finding) -> str:
        correlation = "" if f.correlation is None else f", correlation {f.correlation:g}"
        return f"{f.measure.replace('_', ' ')}: {f.data}{correlation}, {f.mechanism}"

    panels = groupby(sorted(study.findings, key=caption), caption)
    return [_plot(title, list(findings)) for title, findings in panels]
