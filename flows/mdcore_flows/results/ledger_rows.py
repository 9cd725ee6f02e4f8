"""The engine's records as rows of the ledger."""

from collections.abc import Iterable
from typing import Any

from mdcore import Event, Imputed, Normality, Pooled, Profile
from mdcore.backend import Counts, Finding, Periods, Trial
from mdcore_connectors.storage.layout import Layout
from mdcore_flows.checks.gate import Check
from mdcore_flows.results.changes import Changes
from mdcore_flows.results.documents import as_document, as_json

LedgerRows = list[dict[str, Any]]
_MOST_LISTED_ROWS = 1000


def _result(
    kind: str, name: str, value: float | None, detail: object, **more: Any
) -> dict[str, Any]:
    return {
        "kind": kind,
        "name": name,
        "value": as_document(value),
        "detail": as_json(detail),
        **more,
    }


def profile_rows(profile: Profile | Counts) -> LedgerRows:
    if isinstance(profile, Counts):
        return [_result("counts", "missing", profile.missing, profile)]
    return [
        _result("profile", "missing", profile.missing, profile),
        _result("test", "little", profile.little.p_value, profile.little),
        *(_result("rule", r.text, r.broken, r, term=r.kind) for r in profile.structure.rules),
    ]


def period_rows(periods: Periods, findings: Iterable[Finding]) -> LedgerRows:
    """Each run counts all the periods again, so only the newest is kept."""
    seen = {"time": periods.time, "every": periods.every, "segments": periods.segments}
    newest = {"newest": periods.starts[-1], "newest_rows": periods.rows[-1]}
    return [
        _result("periods", periods.every, len(periods.starts), seen | newest),
        *(_result("finding", f.incident_id, f.observed[0], f, term=f.status) for f in findings),
    ]


def check_rows(checks: Iterable[Check]) -> LedgerRows:
    return [_result("check", c.name, c.observed, c, term=c.column, passed=c.passed) for c in checks]


def event_rows(events: Iterable[Event]) -> LedgerRows:
    return [
        {"code": e.code, "severity": e.severity, "column_name": e.column, "message": e.message}
        for e in events
    ]


def trial_rows(trial: Trial | None) -> LedgerRows:
    if trial is None:
        return []
    rows = [_result("trial", c.label, c.score, c) for c in trial.candidates]
    return rows + [
        _result("trial", "quality", q, None, term=name) for name, q in trial.quality.items()
    ]


def imputation_rows(imputed: Imputed) -> LedgerRows:
    test = imputed.fit_test
    rows = [_result("test", "g_squared", test.p_value, test)] if test else []
    return rows + [
        _result("conflict", rule, len(found), {"first_rows": found[:_MOST_LISTED_ROWS] + 1})
        for rule, found in imputed.conflicts.items()
        if len(found)
    ]


def change_rows(changes: Changes) -> LedgerRows:
    counts = {"new": changes.fills_new, "kept": changes.fills_kept}
    counts["replaced"] = changes.fills_replaced
    return [
        _result("changes", "summary", None, changes),
        *(_result("fills", name, count, None) for name, count in counts.items()),
        *(
            _result("fills", "redrawn", n, None, term=why)
            for why, n in changes.fills_redrawn.items()
        ),
    ]


def analysis_rows(normality: Normality | None, analyses: Iterable[Pooled]) -> LedgerRows:
    rows = [_result("test", "bhep", normality.bhep.p_value, normality.bhep)] if normality else []
    for pooled in analyses:
        name = pooled.formula or pooled.model
        rows += [_result("estimate", name, t.estimate, t, term=t.term) for t in pooled.terms]
        rows += [_result("test", name, t.p_value, t, term=t.method) for t in pooled.tests]
        if pooled.tipping:
            rows.append(_result("tipping", name, None, pooled.tipping, term=pooled.tipping.column))
    return rows


def column_rows(imputed: Imputed, layout: Layout) -> LedgerRows:
    return [
        {
            "column_name": column.name,
            "sql_type": stored.sql_type,
            "role": column.role,
            "reason": column.reason,
            "model": column.model,
            "missing": column.missing,
            "filled": column.filled,
            "flag_column": flag,
            "deduced": column.deduced,
        }
        for column, stored, flag in zip(
            imputed.columns, layout.columns, layout.flag_columns, strict=True
        )
    ]
