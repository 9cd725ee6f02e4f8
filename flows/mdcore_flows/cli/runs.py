"""The commands on the ledger."""

import os
from argparse import Namespace
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from mdcore import InputError
from mdcore.backend import parse_options
from mdcore_connectors.lakes.object_folder import is_writable_lake
from mdcore_connectors.lakes.write_errors import StorageError
from mdcore_connectors.location import Location, locate
from mdcore_connectors.storage.ledger import RunRow
from mdcore_connectors.table_names import split_table_name
from mdcore_flows.cli.flags import section
from mdcore_flows.cli.terminal import print_err, print_json, print_out, print_table
from mdcore_flows.errors import CHECK_FAILED
from mdcore_flows.job.connections import DEFAULT_DATABASE, published_place
from mdcore_flows.job.credentials import resolve
from mdcore_flows.job.job_file import load_job
from mdcore_flows.job.options import RetentionOptions, StateOptions
from mdcore_flows.past_runs.cell_origins import explain_row
from mdcore_flows.past_runs.history import History, open_history, provenance
from mdcore_flows.past_runs.stored_run import StoredRun
from mdcore_flows.results.changes import Changes

_OCCASIONS = {
    "whole_table": "with the whole table",
    "new_row": "when the row was new",
    "row_changed": "when the row had changed",
    "rule": "when a rule asked for other fills",
    "neighbour": "when a new value stood beside one of its gaps",
}


def history_for(arguments: Namespace, writing: bool = False) -> AbstractContextManager[History]:
    given = section(arguments, "state")
    if arguments.source.lower().endswith((".yaml", ".yml")):
        job = load_job(Path(arguments.source))
        location, name = published_place(job)
        arguments.table = arguments.table or name
        schema, state = arguments.schema or job.destination.schema_, job.state
        state = parse_options(StateOptions, given, "state") if given else state
        return open_history(location, schema, state, writing=writing)
    location = locate(resolve(arguments.source))
    state = parse_options(StateOptions, given, "state")
    if _is_a_source(location, state):  # By default, its runs are in the default database.
        arguments.table = arguments.table or location.stem
        location = locate(DEFAULT_DATABASE)
    hint = split_table_name(arguments.table)[0] if arguments.table else None
    return open_history(location, arguments.schema, state, hint, writing=writing)


def _is_a_source(location: Location, state: StateOptions) -> bool:
    """A folder or a prefix could be either, so the ledgers are asked."""
    if location.is_database:
        return False
    if location.kind == "file" or (location.kind == "lake" and not is_writable_lake(location)):
        return True
    with suppress(InputError), open_history(location, None, state):
        return False
    with suppress(InputError), open_history(locate(DEFAULT_DATABASE), None, state) as history:
        return any(f"{run.source} ".startswith(f"{location} ") for run in history.runs())
    return False


def _published(history: History, name: str) -> RunRow | None:
    try:
        return history.published(name)
    except StorageError as error:  # The list is most wanted when the lake is out of reach.
        print_err(f"warning: {error} The current run is given as the ledger last saw it.")
        return history.last_recorded(name)


def list_runs(arguments: Namespace) -> None:
    with history_for(arguments) as history:
        runs = history.runs(arguments.table)[: max(arguments.limit, 0)]
        shown = [_published(history, name) for name in {run.name for run in runs}]
    current = {run.run_id for run in shown if run}
    listed = [
        {
            **{key: getattr(run, key) for key in ("run_id", "name", "status", "started_at")},
            **{key: getattr(run, key) for key in ("method", "m", "seed", "row_count")},
            "current": run.run_id in current,
            "kept": run.pruned_at is None,
        }
        for run in runs
    ]
    if arguments.json:
        print_json({"runs": listed})
        return
    print_table(
        ("run", "name", "status", "method", "m", "rows", "tables"),
        [
            (
                *(run["run_id"], run["name"], run["status"], run["method"] or "", run["m"] or ""),
                f"{run['row_count'] or 0:,}",
                "current" if run["current"] else "kept" if run["kept"] else "",
            )
            for run in listed
        ],
        numeric=(4, 5),
    )


def show(arguments: Namespace) -> None:
    with history_for(arguments) as history:
        run = provenance(history.destination, history.find(arguments.run, arguments.table).run_id)
    if arguments.json:
        print_json(run)
        return
    for key in (
        "run_id",
        "name",
        "status",
        "error",
        "started_at",
        "source",
        "row_count",
        "method",
        "reason",
        "m",
        "seed",
        "report",
    ):
        if run[key] is not None:
            print_out(f"{key:<11} {run[key]}")
    if run["columns"]:
        print_out()
        keys = ("column_name", "role", "model", "missing", "filled", "deduced")
        rows = [["" if c[key] is None else c[key] for key in keys] for c in run["columns"]]
        print_table(("column", *keys[1:]), rows, numeric=(3, 4, 5))
    for result in run["results"]:
        if result["kind"] == "changes":
            for sentence in Changes(**result["detail"]).sentences():
                print_out(sentence)
        if result["kind"] == "rule":
            rule = result["detail"]
            counts = f"{rule['broken']:,} of {rule['checked']:,}"
            print_out(f"rule: {rule['text']} ({counts} observed rows break it)")
        if result["passed"] is False:
            print_out(f"check: {result['detail']['message']}")
    for event in run["events"]:
        print_out(f"{event['severity']}: {event['message']}")


def rollback(arguments: Namespace) -> None:
    with history_for(arguments, writing=True) as history:
        run = history.rollback(arguments.run, arguments.table)
    if arguments.json:
        print_json({"run_id": run.run_id, "name": run.name, "status": "published"})
    else:
        print_out(f"{run.name} now shows run {run.run_id}. The job's next run will replace it.")


def repeat(arguments: Namespace) -> int:
    with history_for(arguments) as history:
        run = history.find(arguments.run, arguments.table)
        writes = StoredRun(history.destination, run).writes_to_repeat
    with history_for(arguments, writing=writes) as history:
        fills, different = StoredRun(history.destination, run).repeat()
    if arguments.json:
        print_json({"run_id": run.run_id, "fills": fills, "different": different})
    elif different:
        print_out(f"{different:,} of {fills:,} fills differ. The run was made with {run.versions}.")
    else:
        print_out(f"All {fills:,} fills of run {run.run_id} came out the same.")
    return CHECK_FAILED if different else 0


def explain(arguments: Namespace) -> None:
    with history_for(arguments) as history:
        run = history.find(arguments.run, arguments.table)
        row = explain_row(history.destination, run, arguments.row)
    if arguments.json:
        print_json(row)
        return
    print_out(f"Run {row.run_id} stored this row and its fills, {_OCCASIONS[row.reason]}.")
    print_out(f"Its model was fitted in run {row.model_run_id}.")
    print_out()
    lines = []
    for cell in row.cells:
        values = dict.fromkeys(cell.values) if cell.origin == "deduced" else cell.values
        shown = ", ".join("NULL" if value is None else value for value in values)
        best = f" (best: {cell.best})" if cell.best and cell.origin == "drawn" else ""
        lines.append((cell.column, cell.origin, cell.rule or cell.model or "", shown + best))
    print_table(("column", "origin", "rule or model", "values"), lines)


def model(arguments: Namespace) -> None:
    with history_for(arguments) as history:
        stored = history.model(arguments.run, arguments.table)
    path = Path(arguments.output)
    try:
        # It holds real rows, so only its owner may read it.
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(stored)
    except FileExistsError:
        raise InputError(f"{path} exists, and was left as it is. Name another with -o.") from None
    except OSError as error:
        path.unlink(missing_ok=True)
        raise InputError(f"{path} cannot be written: {error.strerror}. Name another.") from None
    if arguments.json:
        print_json({"model": path})
    else:
        print_out(f"Wrote {path}, for `mdcore.load_model`. It holds rows: keep it private.")


def prune(arguments: Namespace) -> None:
    given = section(arguments, "retention")
    retention = parse_options(RetentionOptions, given)
    with history_for(arguments, writing=True) as history:
        pruned = history.prune(arguments.table, retention.model_dump(include=set(given)))
    if arguments.json:
        print_json({"pruned": pruned})
    else:
        print_out(f"Dropped the tables of {len(pruned)} runs. Their ledger rows stay.")


def accept(arguments: Namespace) -> None:
    with history_for(arguments, writing=True) as history:
        accepted = history.accept(arguments.run, arguments.table)
    if arguments.json:
        print_json({"accepted": accepted})
    else:
        print_out(
            f"{'1 run is' if len(accepted) == 1 else f'{len(accepted)} runs are'} now the baseline "
            "for drift and periods. Run the job again."
        )
