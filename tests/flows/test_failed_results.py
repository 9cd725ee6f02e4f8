"""What `run_jobs` returns for a run that fails."""

from pathlib import Path

import duckdb
import pytest

from mdcore import InputError
from mdcore_flows import run_jobs
from tests.test_docstrings import using_prefect


def assert_failures_name_their_runs():
    Path("orders.csv").write_text("item,price\npen,1\nink,\npad,2\ncap,6\n")

    def stop(step, share):
        if step == "profile":
            raise InputError("Stopped here.")

    jobs = [{"source": "orders.csv", "name": "nightly"}, {"source": "absent.csv"}]
    started, unopened = run_jobs(jobs, progress=stop)
    with duckdb.connect("mdcore.duckdb") as ledger:
        rows = ledger.sql("SELECT run_id, status, source, error FROM mdcore_runs").fetchall()
    assert rows == [(started.run_id, "failed", started.source, "Stopped here.")]
    assert (started.name, started.status, started.rows) == ("nightly", "failed", 4)
    assert (started.error, started.exit_status) == ("Stopped here.", 2)
    assert started.destination.endswith("mdcore.duckdb")
    assert (unopened.run_id, unopened.source, unopened.exit_status) == (None, "", 2)


def test_a_failed_run_has_its_id_if_it_is_in_the_ledger():
    assert_failures_name_their_runs()


@pytest.mark.stack
def test_a_failed_subflow_has_its_id_too(prefect_server):
    with using_prefect(prefect_server):
        assert_failures_name_their_runs()
