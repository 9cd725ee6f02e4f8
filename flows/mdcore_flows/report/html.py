"""One self-contained HTML file for a run or a profile. It holds aggregates, never rows."""

import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from mdcore.imputation.result import Imputed
from mdcore.profiling.summary import Profile
from mdcore_flows.report import charts, sentences
from mdcore_flows.result import RunResult


def _write(path: Path, profile: Profile | None, **context: Any) -> Path:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mdcore_flows.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=sentences.number,
        p_value=sentences.p_value,
        share=sentences.share,
        count="{:,}".format,
    )
    has_gaps = profile is not None and profile.missing > 0
    page = environment.get_template("report.html.j2").render(
        profile=profile,
        say=sentences,
        version=version("mdcore"),
        gap_charts=[charts.gaps_by_column(profile), charts.pattern_matrix(profile)]
        if profile and has_gaps
        else [],
        **context,
    )
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_text(page, "utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return path.resolve()


def report_stem(result: RunResult, folder: str) -> Path:
    return Path(folder, re.sub(r"[^\w-]+", "_", result.name)[:50] + f"_{result.run_id}")


def write_run_report(result: RunResult, imputed: Imputed | None, path: Path) -> Path:
    return _write(
        path,
        result.profile,
        title=result.name,
        run=result,
        events=result.events,
        distributions=charts.distributions(imputed) if imputed else [],
        traces=charts.traces(imputed.traces) if imputed else [],
    )


def write_profile_report(profile: Profile, title: str, path: Path) -> Path:
    return _write(
        path, profile, title=title, run=None, events=profile.events, distributions=[], traces=[]
    )
