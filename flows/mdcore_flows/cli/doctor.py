"""The command that tries a warehouse or a lake before a job depends on it."""

from argparse import Namespace
from contextlib import ExitStack

from mdcore import InputError
from mdcore.backend import parse_options
from mdcore_connectors.databases import open_database
from mdcore_connectors.doctor.findings import Finding
from mdcore_connectors.doctor.lake_checks import lake_checks
from mdcore_connectors.doctor.warehouse_checks import Examination
from mdcore_connectors.location import Location, locate
from mdcore_flows.cli.flags import section
from mdcore_flows.cli.terminal import print_json, print_out
from mdcore_flows.errors import CHECK_FAILED, SERVICE_FAILED
from mdcore_flows.job.connections import Connections, state_location
from mdcore_flows.job.credentials import resolve
from mdcore_flows.job.options import StateOptions


def doctor(arguments: Namespace) -> int:
    location = locate(resolve(arguments.url))
    state = parse_options(StateOptions, section(arguments, "state"), "state")
    findings = _examine(location, state, arguments.schema, arguments.table)
    failed = [finding.check for finding in findings if finding.outcome == "fails"]
    if arguments.json:
        status = "failed" if failed else "passed"
        print_json({"url": str(location), "status": status, "checks": findings})
    else:
        _print(location, findings)
    return SERVICE_FAILED if "connect" in failed else CHECK_FAILED if failed else 0


def _examine(
    location: Location, state: StateOptions, schema: str | None, table: str | None
) -> list[Finding]:
    if location.kind == "file":
        raise InputError(f"{location} is a data file. Give a database, a folder or a bucket.")
    if _is_absent_file(location):
        raise InputError(f"{location} does not exist, so there is nothing to try. Check the path.")
    if not location.is_database and table:
        raise InputError("--table is for a database. Try a lake's table with `mdcore profile`.")
    examination = Examination()
    if (apart := state_location(state)) and _is_absent_file(apart):
        why = f"{apart} does not exist yet. The first run will create it."
        examination.findings.append(Finding("state", "Keep the ledger apart", "skipped", why))
        state = StateOptions()
    if not location.is_database:
        examination.findings += lake_checks(location)
    if location.is_database or state.url:
        with ExitStack() as stack:
            opened = Connections.opened(location, state, stack)
            examination.connect([opened.db, opened.state_db])
            if table:
                examination.read(
                    stack.enter_context(open_database(location, read_only=True)), table
                )
            examination.write(lambda: opened.destination(schema))
    return examination.findings


def _is_absent_file(location: Location) -> bool:
    return location.kind in ("duckdb", "sqlite") and not location.path.is_file()


def _print(location: Location, findings: list[Finding]) -> None:
    print_out(str(location))
    for finding in findings:
        outcome = "FAILS" if finding.outcome == "fails" else finding.outcome
        print_out(f"  {outcome:<8} {finding.title}")
        for line in (finding.detail, *finding.remedy.splitlines()):
            if line:
                print_out(f"{'':<13}{line}")
    if any(finding.outcome == "fails" for finding in findings):
        print_out("A job cannot count on this place yet. Mend what fails, and try again.")
    else:
        print_out("All that was tried works, and nothing was left behind.")
