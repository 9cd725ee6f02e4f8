"""Running a job that meets a fault in the middle of a step."""

import multiprocessing
import os
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager
from unittest import mock

import sqlalchemy as sa

from mdcore_connectors.databases import open_database
from mdcore_connectors.databases.base import Database
from mdcore_connectors.location import locate
from mdcore_connectors.storage.ledger import Ledger
from mdcore_connectors.storage.publication import Destination
from mdcore_connectors.storage.versions import version_log
from mdcore_flows import run_job
from mdcore_flows.errors import exit_status
from mdcore_flows.job import source_opening
from mdcore_flows.run.recorder import Recorder
from tests.brief import shorten_runs
from tests.steps import around_step

_BACKENDS = ("duck", "mysql", "postgres", "sqlite")
# The step, and the call in it that the fault comes just before: owner, method, which call.
POINTS = {
    "snapshot": ("snapshot", Database, "index", 1),
    "profile": ("profile", Ledger, "replace", 1),
    "choose": ("choose", Ledger, "update", 1),
    "impute": ("impute", Ledger, "update", 1),
    "store": ("store", Database, "find", 2),
    "check": ("check", Database, "read", 2),
    "analyse": ("analyse", Ledger, "replace", 1),
    "publish": ("publish", Database, "create_view", 2),
    "record": ("publish", Ledger, "update", 1),
    "report": ("report", Ledger, "update", 1),
    "notify": ("notify", Ledger, "replace", 1),
}
# Those of a night that keeps fills. The steps snapshot, choose and fit come only with a refit.
INCREMENTAL_POINTS = POINTS | {
    "compare": ("compare", Database, "insert_from", 3),
    "merged": ("compare", Ledger, "update", 1),
    "fit": ("fit", Database, "write", 1),
    "store": ("store", Database, "create_view", 2),
    "analyse": ("analyse", Recorder, "record", 1),
    "compact": ("report", version_log, "_delete_fills", 1),
}


@contextmanager
def fault_at(point, fault, incremental=False):
    """At one of `POINTS`, or at "opening", which is before the run enters the ledger."""
    if point == "opening":
        with mock.patch.object(source_opening, "open_source", side_effect=lambda *_: fault()):
            yield
        return
    name, owner, method, number = (INCREMENTAL_POINTS if incremental else POINTS)[point]
    original, calls = getattr(owner, method), []

    def faulty_method(*arguments, **keywords):
        calls.append(None)
        # A pointer moves by the first view that is created.
        is_pointer = point == "publish" and arguments[0].capabilities.publishes_by_pointer
        if len(calls) == (1 if is_pointer else number):
            fault()
        return original(*arguments, **keywords)

    def faulty_step(run, attempt):
        with mock.patch.object(owner, method, faulty_method):
            return attempt()

    with around_step(name, faulty_step):
        yield


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def fill_the_disk():
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))


@contextmanager
def held_by_another_process(path):
    script = (
        "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, path], **pipes) as holder:
        holder.stdout.readline()
        yield


def _child(job, point, fault):
    shorten_runs(setattr)
    try:
        with fault_at(point, fault, job.get("incremental", False)):
            # Where locks are leases, the next run waits for this one's to expire.
            run_job(job | {"state": job.get("state", {}) | {"lease": 10}}, force=True)
    except Exception as error:
        sys.exit(exit_status(error))


def in_another_process(job, point, fault):
    return exit_code_of(_child, job, point, fault)


def exit_code_of(function, *arguments):
    """It forks from a server that has done the slow imports once."""
    context = multiprocessing.get_context("forkserver")
    backends = [f"mdcore_connectors.databases.{name}" for name in _BACKENDS]
    context.set_forkserver_preload(["mdcore_flows.api", "great_expectations", "pytest", *backends])
    process = context.Process(target=function, args=arguments)
    process.start()
    process.join()
    return process.exitcode


def migrate(url, killed_at_statement=None):
    """Bring a ledger up to date. Only statements that write are counted."""
    with open_database(locate(url)) as db:
        execute, statements = db.execute, []

        def counted(statement):
            if not isinstance(statement, sa.Select | sa.TextClause):
                statements.append(statement)
                if len(statements) == killed_at_statement:
                    kill()
            return execute(statement)

        db.execute = counted
        Destination(db, db.default_schema).prepare()
