"""A run's summary, estimates and checks in Prefect's UI."""

import re
from collections.abc import Sequence

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact

from mdcore.backend import number, sentences, share, structure_words
from mdcore_flows.results.run_result import RunResult, gaps_sentence

_MOST_ROWS = 200


def _escaped(value: object) -> str:
    """Escape a user's text, so that it is not rendered as Markdown or HTML."""
    return re.sub(r"[\\`*_{}\[\]<>&#|!~@:\r\n]", lambda found: f"&#{ord(found[0])};", str(value))


def _table(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [
        headers,
        ["---"] * len(headers),
        *([_escaped(c) for c in row] for row in rows[:_MOST_ROWS]),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _publish(name: str, part: str, markdown: str) -> None:
    key = re.sub(r"[^a-z0-9]+", "-", f"mdcore {name[:60]} {part}".lower())
    try:
        create_markdown_artifact(markdown, key)
    except Exception as error:  # A failure to show the run must not fail the run.
        get_run_logger().warning("The artifact %s was not stored (%s).", key, type(error).__name__)


def publish_artifacts(label: str, result: RunResult) -> None:
    """Show a run in Prefect's UI. The keys hold `label`, so each job has its own history."""
    logger = get_run_logger()
    for event in result.events:
        (logger.warning if event.severity == "warning" else logger.info)("%s", event.message)
    facts = {
        "Run": result.run_id,
        "Problem": result.error,
        "Gaps": gaps_sentence(result),
        "Changes": result.changes and " ".join(result.changes.sentences()),
        "Structure": result.profile and " ".join(structure_words.summary(result.profile.structure)),
        "Method": result.method and f"{result.method}, m = {result.m}. {result.reason}",
        "Tables": ", ".join(result.tables),
        "Report": result.report,
    }
    lines = [f"- **{fact}** {_escaped(value)}" for fact, value in facts.items() if value]
    _publish(label, "summary", "\n".join([f"## {_escaped(result.name)}: {result.status}", *lines]))
    if result.checks:
        checks = sorted(result.checks, key=lambda check: check.passed)
        verdicts = [
            ("passed" if c.passed else "failed" if c.blocks else "warning", c.message)
            for c in checks
        ]
        _publish(label, "checks", _table(("result", "check"), verdicts))
    estimates = [
        (
            sentences.analysis(pooled),
            t.term,
            *map(number, (t.estimate, t.low, t.high)),
            share(t.fmi),
        )
        for pooled in reversed(result.analyses)
        for t in pooled.terms
    ]
    if estimates:
        headers = ("analysis", "term", "estimate", "low", "high", "fmi")
        _publish(label, "estimates", _table(headers, estimates))


def publish_overview(results: Sequence[RunResult]) -> None:
    ordered = sorted(results, key=lambda result: not result.exit_status)
    rows = [(r.name, r.status, r.error or r.report or "") for r in ordered]
    _publish("tables", "overview", _table(("table", "status", "problem or report"), rows))
