"""The DAG of docs/integrations.md, run by a real Airflow in an environment of its own.

MDCORE_TEST_AIRFLOW_BIN is that environment's bin folder; tests/airflow-requirements.txt pins it.
`airflow dags test` runs a DAG in one process, so no server listens.
"""

import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from tests.samples import mixed
from tests.warehouses import Warehouse

PAGE = Path(__file__).parents[2] / "docs/integrations.md"
AIRFLOW_BIN = os.environ.get("MDCORE_TEST_AIRFLOW_BIN", "")
AIRFLOW = Path(AIRFLOW_BIN, "airflow").absolute()


def example(language, holding):
    blocks = re.findall(rf"(?s)```{language}\n(.*?)```", PAGE.read_text("utf-8"))
    (code,) = [code for code in blocks if holding in code]
    return code


@pytest.mark.warehouses
@pytest.mark.skipif(not AIRFLOW_BIN, reason="MDCORE_TEST_AIRFLOW_BIN does not name an Airflow")
def test_a_good_run_succeeds_and_a_rejected_one_fails_the_task(tmp_path):
    home, jobs = tmp_path / "airflow", tmp_path / "my jobs"
    (home / "dags").mkdir(parents=True)
    jobs.mkdir()
    (home / "dags/impute_orders.py").write_text(example("python", "from airflow"))
    (jobs / "nightly.yaml").write_text(example("yaml", "# nightly.yaml"))
    environment = {k: v for k, v in os.environ.items() if not k.startswith("AIRFLOW")} | {
        "AIRFLOW_HOME": str(home),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW__METRICS__OTEL_ON": "false",
        "AIRFLOW__METRICS__STATSD_ON": "false",
        "AIRFLOW__TRACES__OTEL_ON": "false",
        "SCARF_ANALYTICS": "false",
        "DO_NOT_TRACK": "1",
        "AIRFLOW_VAR_MDCORE_JOBS": str(jobs),
        "AIRFLOW_VAR_MDCORE_COMMAND": str(Path(sys.executable).with_name("mdcore")),
    }

    def airflow(*words):
        done = subprocess.run(
            [AIRFLOW, *words], env=environment, capture_output=True, text=True, timeout=300
        )
        return done.returncode, done.stdout + done.stderr

    def run_dag(rows, day):
        mixed().select("driver", "amount").head(rows).write_csv(jobs / "orders.csv")
        log = airflow("dags", "test", "impute_orders", day)[1]
        with closing(sqlite3.connect(home / "airflow.db")) as db:
            states = db.execute("SELECT state FROM task_instance ORDER BY start_date").fetchall()
        return [state for (state,) in states], log

    status, log = airflow("db", "migrate")
    assert status == 0, log
    states, log = run_dag(120, "2026-02-01")
    assert states == ["success"], log
    states, log = run_dag(99, "2026-02-02")
    assert states == ["success", "failed"], log
    assert "exit code 4" in log
    assert Warehouse("duckdb", str(jobs / "mdcore.duckdb")).statuses() == ["published", "rejected"]
