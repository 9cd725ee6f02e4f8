"""One page over all the jobs that write to a report folder.

Each job keeps its latest state in a file of its own, so the page needs no database, and jobs with
different ledgers can share it.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from mdcore import Event
from mdcore_connectors.names import digest
from mdcore_connectors.storage.ledger import now
from mdcore_flows.alerts.alerter import job_identity
from mdcore_flows.alerts.news import News
from mdcore_flows.job.options import Job
from mdcore_flows.report.html import replace_file, write_page
from mdcore_flows.results.run_result import RunResult

_PAGE, _STATES = "index.html", ".jobs"
_OURS = "<title>All jobs · mdcore</title>"
_TREND_POINTS = 60
_REDRAWS = 3


@dataclass(frozen=True)
class JobState:
    name: str
    is_monitor: bool
    status: str
    at: str
    problems: list[str]
    blocks: bool
    rows: int | None = None
    report: str | None = None  # The file's name.
    trend: list[float | None] = field(default_factory=list)  # Gaps in a hundred rows.
    trend_by: str = "run"

    @property
    def highest(self) -> float:
        return max(filter(None, self.trend), default=0.0)

    @property
    def line(self) -> str:
        """The trend as the points of an SVG line, in a box of 120 by 28."""
        step = 120 / max(len(self.trend) - 1, 1)
        return " ".join(
            f"{k * step:.1f},{28 - 28 * value / (self.highest or 1):.1f}"
            for k, value in enumerate(self.trend)
            if value is not None
        )


def update_overview(job: Job, result: RunResult, news: News) -> list[Event]:
    """Returns a note if the page could not be written."""
    folder = Path(job.report_dir)
    own, page = folder / _STATES / f"{digest(job_identity(job))}.json", folder / _PAGE
    try:
        # A mistyped command never became a job, and would stay on the page for ever.
        if result.run_id is None and not (own.exists() or job.name or job.schedule):
            return []
        own.parent.mkdir(parents=True, exist_ok=True)
        replace_file(own, json.dumps(asdict(_state(job, result, news, _load(own)))))
        if page.exists() and _OURS not in page.read_text("utf-8", "replace"):
            message = (
                f"{page} is not mdcore's, so the page over all jobs was not written. Move that "
                "file, or choose another `report_dir`."
            )
            return [Event("overview_not_written", message)]
        _draw(page)
    except OSError as error:
        message = f"The page over all jobs could not be written: {error}. Check `report_dir`."
        return [Event("overview_not_written", message)]
    return []


def _state(job: Job, result: RunResult, news: News, before: JobState | None) -> JobState:
    trend, by = (before.trend, before.trend_by) if before else ([], "run")
    if (periods := result.periods) and len(periods.rows) > 2:
        gaps = [sum(own[k] for own in periods.gaps.values()) for k in range(len(periods.rows))]
        trend = [100 * g / n if n else None for g, n in zip(gaps, periods.rows, strict=True)]
        by = periods.every
    elif (found := result.counts or result.profile) and found.rows:
        trend, by = [*(trend if by == "run" else []), 100 * found.missing / found.rows], "run"
    problems = sorted(news.problems.values(), key=lambda problem: not problem.blocks)
    return JobState(
        name=job.name or result.name,
        is_monitor=bool(job.monitor),
        status=result.status,
        at=f"{now():%Y-%m-%d %H:%M}",
        problems=[problem.words for problem in problems],
        blocks=any(problem.blocks for problem in problems),
        rows=before.rows if before and result.rows is None else result.rows,
        report=Path(result.report).name if result.report else before.report if before else None,
        trend=trend[-_TREND_POINTS:],
        trend_by=by,
    )


def _load(path: Path) -> JobState | None:
    """A damaged file counts as none, and the job's next run replaces it."""
    with suppress(OSError, ValueError, TypeError):
        state = JobState(**json.loads(path.read_text("utf-8")))
        _ = state.line
        return state
    return None


def _draw(page: Path) -> None:
    """It is drawn again if another job finished meanwhile, as the slower write would win."""
    drawn: Sequence[JobState] = ()
    for _ in range(_REDRAWS):
        states = list(filter(None, map(_load, sorted(page.with_name(_STATES).glob("*.json")))))
        states.sort(key=lambda state: (not state.blocks, not state.problems, state.name.lower()))
        if states == drawn:
            return
        present = {state.report for state in states if page.with_name(state.report or "-").exists()}
        write_page(page, "overview.html.j2", title="All jobs", jobs=states, present=present)
        drawn = states
