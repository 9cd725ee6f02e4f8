"""One self-contained HTML file. It holds aggregates, never rows."""

import re
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from mdcore import Imputed, Profile, Study
from mdcore.backend import environment
from mdcore_flows.past_runs.baseline import PastRun
from mdcore_flows.report.history_charts import history_charts
from mdcore_flows.results.run_result import RunResult


@cache
def _templates() -> jinja2.Environment:
    loaders = [jinja2.PackageLoader(name) for name in ("mdcore_flows.report", "mdcore.display")]
    return environment().overlay(loader=jinja2.ChoiceLoader(loaders))


def _write(path: Path, template: str, **context: Any) -> Path:
    page = _templates().get_template(template).render(version=version("mdcore"), **context)
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_text(page, "utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return path.resolve()


def report_stem(result: RunResult, folder: str) -> Path:
    return Path(folder, re.sub(r"[^\w-]+", "_", result.name)[:50] + f"_{result.run_id}")


def write_run_report(
    result: RunResult, imputed: Imputed | None, past: Sequence[PastRun], sql: str | None, path: Path
) -> Path:
    history = history_charts(result.profile, past, result.rows) if result.profile else []
    context = {"run": result, "imputed": imputed, "history": history, "sql": sql}
    return _write(path, "run.html.j2", title=result.name, **context)


def write_profile_report(profile: Profile, title: str, path: Path) -> Path:
    return _write(path, "profile.html.j2", title=title, profile=profile)


def write_study_report(study: Study, path: Path) -> Path:
    return _write(path, "study.html.j2", title=f"Study of {study.kind}", study=study)


def run_fragment(result: RunResult) -> str:
    return _templates().get_template("run_fragment.html.j2").render(run=result)
