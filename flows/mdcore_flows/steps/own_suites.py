"""Running the user's own Great Expectations suites, which several steps do."""

from functools import partial

from mdcore_connectors.storage.run_tables import RunTables
from mdcore_flows.checks.gate import Check
from mdcore_flows.checks.suites import origin_of, run_suite
from mdcore_flows.run.context import RunContext


def source_suite_checks(run: RunContext, tables: RunTables) -> list[Check]:
    return _run_suites(run, tables, None)


def completed_suite_checks(run: RunContext, tables: RunTables) -> list[Check]:
    """The checks of the first completed table that fails one, or else of the last."""
    for imputation in range(1, tables.layout.m + 1):
        checks = _run_suites(run, tables, imputation)
        if not all(check.passed for check in checks):
            break
    return checks


def _run_suites(run: RunContext, tables: RunTables, imputation: int | None) -> list[Check]:
    rules = run.suites["completed" if imputation else "source"]
    read = partial(tables.read_columns, imputation)
    read_from = run.source.location.backend if run.source.db else ""
    stored_in = run.publication.destination.db.location.backend
    origin = origin_of(tables.layout.columns, read_from, stored_in)
    return list(run_suite(run.gate, rules, tables.layout.names, read, origin))
