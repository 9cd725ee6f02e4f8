import os
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

from tests.reference import r_normal, tables
from tests.samples import mixed


@pytest.fixture(autouse=True)
def _inputs(_work_in_an_empty_folder):
    tables.fitness().write_csv("fitness.csv")
    Path("broken.parquet").write_text("PAR1 and then nothing")
    Path("broken.duckdb").write_text("not a database" * 1000)
    Path("empty.csv").touch()
    Path("typo.yaml").write_text("source: {url: fitness.csv}\nimpute: {metod: em}\n")
    with duckdb.connect("gym.duckdb") as connection:
        connection.execute("CREATE TABLE members AS FROM 'fitness.csv'")


def test_profile(cli):
    document = cli("profile", "gym.duckdb", "--table", "members", "--json").json
    assert document["rows"] == 31
    assert [(c["name"], c["missing"]) for c in document["columns"]][2] == ("RunPulse", 9)
    assert document["little"]["columns"] == ["Oxygen", "RunTime", "RunPulse"]
    expected = r_normal.TABLES["fitness"]["little"]
    assert document["little"]["p_value"] == pytest.approx(expected["p_value"])
    assert "does not prove" in cli("profile", "fitness.csv", "--report", "out/p.html").out
    assert "<svg" in Path("out/p.html").read_text()


@pytest.mark.slow
def test_impute_then_pool(cli):
    outcome = cli(
        "impute",
        "fitness.csv",
        "--method",
        "da",
        "-m",
        3,
        "--seed",
        1,
        "--analysis",
        "Oxygen ~ RunTime",
        "--json",
    )
    run = outcome.json
    assert (outcome.status, outcome.err) == (0, "")
    assert (run["status"], run["method"], run["m"], len(run["tables"])) == ("published", "da", 3, 4)
    assert Path(run["report"]).is_file()
    pooled = cli("pool", "mdcore.duckdb", "--table", "fitness", "Oxygen ~ RunTime", "--json").json
    assert pooled["terms"] == run["analyses"][1]["terms"]
    assert {"term", "estimate", "std_error", "df", "p_value", "low", "high", "fmi"} < set(
        pooled["terms"][0]
    )
    assert "RunPulse" in cli("pool", "fitness.csv").out


@pytest.mark.slow
def test_run_takes_paths_relative_to_the_job_file(cli):
    Path("jobs").mkdir()
    Path("jobs/gym.yaml").write_text("source: {url: ../gym.duckdb, table: members}\n")
    outcome = cli("run", "jobs/gym.yaml")
    assert outcome.status == 0
    assert "main.members_imp_long" in outcome.out
    assert "impute ..." in outcome.err


def test_normality(cli):
    test = cli("normality", "fitness.csv", "--json").json["bhep"]
    assert test["statistic"] == pytest.approx(r_normal.TABLES["fitness"]["bhep"])
    assert test["basis"] == "complete_rows"
    assert "Oxygen, RunTime." in cli("normality", "fitness.csv", "--columns", "Oxygen,RunTime").out


def test_a_failed_check_exits_with_4(cli):
    outcome = cli("impute", "fitness.csv", "--where", "Oxygen < 0", "--json")
    assert (outcome.status, outcome.json["status"]) == (4, "rejected")


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("impute gym.duckdb --table member", "Did you mean 'members'"),
        ("impute gym.duckdb", "--table"),
        ("impute gym.duckdb --query SELECT", "Correct the table, query or filter"),
        ("impute gym.duckdb --table members --where nope", "Correct the table, query or filter"),
        ("impute nowhere.duckdb --table t", "does not exist"),
        ("impute nowhere.csv", "does not exist"),
        ("impute broken.parquet", "cannot be read as Parquet"),
        ("impute broken.duckdb --table t", "cannot be opened"),
        ("impute empty.csv", "is empty"),
        ("impute fitness.csv --metod em", "Did you mean '--method'"),
        ("impute fitness.csv --method magic", "'mice'"),
        ("impute fitness.csv -m many", "integer"),
        ("impute fitness.csv --key oxygen", "Did you mean 'Oxygen'"),
        ("impute fitness.csv --analysis Oxygen~runtime", "Did you mean 'RunTime'"),
        ("impute fitness.csv --into out.csv", "a folder"),
        ("impute fitness.csv --into no/such.duckdb", "no folder"),
        ("run typo.yaml", "Did you mean 'method'"),
        ("run nowhere.yaml", "Check the path"),
        ("pool gym.duckdb --table members", "no mdcore ledger"),
        ("imput", "impute"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(cli, words, remedy):
    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    before = files()
    outcome = cli(*words.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert len(outcome.err.splitlines()) == 1
    assert remedy in outcome.err
    assert files() == before
    assert cli(*words.split(), "--json").json["status"] == "failed"


@pytest.mark.slow
def test_help_loads_no_heavy_library_and_is_quick():
    # Machines differ, so the yardstick is a program that only builds one pydantic model.
    bare = "import pydantic; pydantic.create_model('Bare', a=(int, 0))"
    seconds, bare_seconds = [], []
    for _ in range(3):
        bare_seconds.append(_timed_python("-c", bare)[0])
        spent, imports = _timed_python("-m", "mdcore_flows", "--help")
        seconds.append(spent)
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert not loaded & {"numpy", "polars", "prefect", "sqlalchemy", "duckdb"}
    assert min(seconds) < 2 * min(bare_seconds)


def _timed_python(*words):
    """Its processor time, since other tests share the cores, and its log of imports."""
    command, start = [sys.executable, "-X", "importtime", *words], _child_seconds()
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return _child_seconds() - start, done.stderr


def _child_seconds():
    times = os.times()
    return times.children_user + times.children_system


@pytest.mark.slow
def test_init_writes_a_job_that_gives_what_no_options_give(cli, brief_runs):
    frame = mixed().rename({"amount": 'a: "b" #1', "price": "no"})
    frame.with_columns(frame["driver"].scatter(range(5), -999)).write_parquet("orders.parquet")
    assert cli("init", "orders.parquet", "-o", "jobs/orders.yaml").status == 0
    text = Path("jobs/orders.yaml").read_text()
    assert "# missing_values: [-999]" in text
    Path("jobs/orders.yaml").write_text(text.replace("  m: 5", "  seed: 1\n  m: 5"))
    from_file = cli("run", "jobs/orders.yaml", "--json").json
    keyed = "--key", "order_id", "--incremental"  # The file has these, since the table has a key.
    plain = cli("impute", "orders.parquet", *keyed, "--seed", 1, "--name", "plain", "--json").json
    assert from_file["analyses"] == plain["analyses"]
    assert cli("init", "orders.parquet", "-o", "jobs/orders.yaml").status == 2


@pytest.mark.slow
def test_a_frequency_table(cli):
    tables.households().write_csv("homes.csv")
    margins = ["--margins", "phone:residence", "phone:car", "residence:car"]
    run = cli(
        "impute", "homes.csv", "--count", "count", "--method", "loglinear", *margins, "--json"
    ).json
    assert (run["rows"], run["fit_test"]["df"]) == (16_051, 2)
    assert run["analyses"][-1]["model"] == "odds_ratio"


@pytest.mark.long
def test_a_study_in_two_processes_with_its_plots(cli):
    words = ["study", "--methods", "em", "mean", "--replications", 20, "--rows", 50, "--json"]
    alone = cli(*words, "--processes", 1).json
    assert cli(*words, "--processes", 2, "--report", "study.html").json == alone
    assert Path("study.html").read_text().count("<svg") == 12
    assert (
        "mean coverage"
        in cli(
            "study", "fitness.csv", "--methods", "full", "--replications", 5, "--processes", 1
        ).out
    )


@pytest.mark.slow
def test_pool_with_a_joint_test_and_a_tipping_point_and_calibrated_normality(cli, brief_runs):
    run = cli("impute", "fitness.csv", "--method", "em", "--json").json
    assert run["normality"]["bhep"]["basis"] == "calibrated"
    words = ["Oxygen ~ RunTime + RunPulse", "--against", "Oxygen ~ 1", "--tipping", "RunPulse"]
    printed = cli("pool", "fitness.csv", *words).out
    assert all(
        text in printed for text in ("complete case", "D3: F =", "The conclusion on RunTime")
    )
    test = cli("normality", "fitness.csv", "--method", "knn", "--neighbours", 3, "--json").json[
        "bhep"
    ]
    assert (test["basis"], test["simulations"]) == ("calibrated", 499)
