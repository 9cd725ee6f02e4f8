"""Rules about time: no period has too many gaps or too few rows, and the newest row is recent."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from mdcore.backend import Finding, Periods
from mdcore_flows.checks.gate import Rule, between
from mdcore_flows.job.check_options import FreshnessOptions, Severity

TIME_TYPES = "a date, a timestamp, ISO text such as 2025-03-14, or a number such as 20250314"
_MOST_LISTED = 20
_STATEMENTS = {
    "gaps": "No column has unusually many gaps in the latest {}s",
    "rows": "Up to the newest row, the latest {}s do not have unusually few rows",
}


def period_rules(
    periods: Periods, findings: Sequence[Finding], severity: Severity
) -> Iterator[Rule]:
    for kind, words in _STATEMENTS.items():
        name, statement = f"period_{kind}", words.format(periods.every)
        found = [f for f in findings if (f.kind, f.status) == (kind, "open")][:_MOST_LISTED]
        if not found:
            yield between(name, statement, [0], 0, 0, severity=severity)
        for finding in found:
            column = next(iter(finding.columns), None)
            about, words = f"{statement} ({column or finding.incident_id})", finding.alert_message
            yield between(name, about, [1], 0, 0, finding=words, column=column, severity=severity)


def freshness_rule(options: FreshnessOptions, latest: datetime | None, now: datetime) -> Rule:
    name, limit = options.column, options.longest_age / timedelta(hours=1)
    if latest is None:
        hours, finding = 2 * limit, f"{name} holds no time up to now. It must be {TIME_TYPES}"
    else:
        hours = max((now - latest) / timedelta(hours=1), 0)
        finding = f"The newest {name} is {_age(hours)} old, above the limit of {options.within}"
    return between(
        "freshness",
        f"The newest {name} is at most {options.within} old",
        [hours],
        None,
        limit,
        finding=finding,
        column=name,
        severity=options.severity,
    )


def _age(hours: float) -> str:
    if hours < 2:
        return f"{60 * hours:.0f} minutes"
    return f"{hours:.0f} hours" if hours < 72 else f"{hours / 24:,.0f} days"
