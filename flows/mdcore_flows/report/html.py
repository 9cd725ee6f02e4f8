"""One self-contained HTML file. It holds single values only if the job allows them."""

import re
import secrets
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import jinja2

from mdcore import Imputed, Profile, Study
from mdcore.backend import environment
from mdcore_flows.past_runs.baseline import PastRun
from mdcore_flows.report.history_charts import history_charts
from mdcore_flows.report.period_charts import period_charts
from mdcore_flows.report.telling import telling_analyses, telling_means
from mdcore_flows.results.run_result import RunResult

# Whether single values are drawn. A table in batches keeps only a sample, which holds no series.
Values = Literal["withheld", "drawn", "in_batches"]


@cache
def _templates() -> jinja2.Environment:
    loaders = [jinja2.PackageLoader(name) for name in ("mdcore_flows.report", "mdcore.display")]
    found = environment().overlay(loader=jinja2.ChoiceLoader(loaders))
    own = {"telling_means": telling_means, "telling_analyses": telling_analyses}
    found.globals = {**found.globals, **own}
    return found


def write_page(path: Path, template: str, **context: Any) -> Path:
    page = _templates().get_template(template).render(version=version("mdcore"), **context)
    replace_file(path, page)
    return path.resolve()


def replace_file(path: Path, text: str) -> None:
    """All at once, even if another job writes the same file."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        partial.write_text(text, "utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def report_stem(result: RunResult, folder: str) -> Path:
    return Path(folder, re.sub(r"[^\w-]+", "_", result.name)[:50] + f"_{result.run_id}")


def write_run_report(
    result: RunResult,
    imputed: Imputed | None,
    past: Sequence[PastRun],
    sql: str | None,
    path: Path,
    is_monitor: bool = False,
    values: Values = "withheld",
) -> Path:
    usual = 3 if imputed else 1  # A run that fills nothing is short, and each chart adds to it.
    periods, doubted = result.periods, [check.column for check in result.checks if not check.passed]
    over_time = period_charts(periods, result.findings, doubted, usual) if periods else []
    gaps = result.profile or result.counts
    # The periods say more than the runs do, and say it from the first run.
    history = history_charts(gaps, past, result.rows) if gaps and not over_time else []
    context = {"run": result, "imputed": imputed, "history": history, "sql": sql}
    more = {"period_charts": over_time, "is_monitor": is_monitor, "values": values}
    return write_page(path, "run.html.j2", title=result.name, **context, **more)


def write_profile_report(profile: Profile, title: str, path: Path) -> Path:
    return write_page(path, "profile.html.j2", title=title, profile=profile)


def write_study_report(study: Study, path: Path) -> Path:
    return write_page(path, "study.html.j2", title=f"Study of {study.kind}", study=study)


def run_fragment(result: RunResult) -> str:
    return _templates().get_template("run_fragment.html.j2").render(run=result)
