"""Running a job that meets a fault in the middle of a step."""

import multiprocessing
import os
import resource
import signal
import sys
from contextlib import contextmanager
from unittest import mock

from mdcore_connectors.databases.base import Database
from mdcore_connectors.storage.ledger import Ledger
from mdcore_flows import run_job, steps
from mdcore_flows.errors import exit_status
from tests.brief import shorten_runs

# The step, and the call in it that the fault comes just before: owner, method, which call.
POINTS = {
    "snapshot": ("snapshot", Database, "index", 1),
    "profile": ("profile", Ledger, "replace", 1),
    "choose": ("choose", Ledger, "update", 1),
    "impute": ("impute", Ledger, "update", 1),
    "store": ("store", Database, "insert_from", 2),
    "check": ("check", Database, "read", 2),
    "analyse": ("analyse", Ledger, "replace", 1),
    "publish": ("publish", Database, "create_view", 2),
    "record": ("publish", Ledger, "update", 1),
    "report": ("report", Ledger, "update", 1),
    "notify": ("notify", Ledger, "replace", 1),
}


@contextmanager
def fault_at(point, fault):
    name, owner, method, number = POINTS[point]
    step, original, calls = steps.STEPS[name], getattr(owner, method), []

    def faulty_method(*arguments, **keywords):
        calls.append(None)
        if len(calls) == number:
            fault()
        return original(*arguments, **keywords)

    def faulty_step(run):
        with mock.patch.object(owner, method, faulty_method):
            return step(run)

    with mock.patch.dict(steps.STEPS, {name: faulty_step}):
        yield


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def fill_the_disk():
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))


def _child(job, point, fault):
    shorten_runs(setattr)
    try:
        with fault_at(point, fault):
            run_job(job, force=True)
    except Exception as error:
        sys.exit(exit_status(error))


def in_another_process(job, point, fault):
    """Its exit code. It forks from a server that has done the slow imports once."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["mdcore_flows.runner", "great_expectations"])
    process = context.Process(target=_child, args=(job, point, fault))
    process.start()
    process.join()
    return process.exitcode
