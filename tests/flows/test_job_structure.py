"""Entities, time and rules in jobs, flags, stored tables and reports."""

import json
from pathlib import Path

import polars as pl
import pytest

import mdcore
from mdcore import InputError, StructureOptions
from mdcore_flows import ChecksFailedError, Job, read_source, run_job
from mdcore_flows.cli.demo import made_up_sales
from mdcore_flows.cli.flags import section
from mdcore_flows.cli.main import _parse
from mdcore_flows.job.job_file import load_job
from mdcore_flows.job.structure_columns import checked_structure
from mdcore_flows.past_runs import stored_run
from tests.warehouses import MYSQL_FAMILY

pytestmark = pytest.mark.usefixtures("brief_runs")
QUICK = {"method": "mice", "m": 2, "seed": 1, "sweeps": 1}
SUM = "revenue = cash + card"


@pytest.fixture
def sales():
    frame = made_up_sales().filter(pl.col("store") <= "S02")
    frame = frame.select("store", "day", "cash", "card", "revenue")
    frame.write_parquet("sales.parquet")
    return frame


def job(**more):
    return {"source": "sales.parquet", "impute": QUICK, "structure": {"rules": SUM}, **more}


@pytest.mark.parametrize("command", ["impute", "profile", "init"])
def test_the_flags_give_the_jobs_keys(command):
    words = [command, "a.csv", "--entity", "a,b", "--entity", "c", "--time", "year", "month"]
    words += ["--rule", "a, b -> c", "--rule", "x < y", "--ignore-rule", "p, q -> r", "--no-learn"]
    assert section(_parse(words), "structure") == {
        "entity": [["a", "b"], ["c"]],
        "time": ["year", "month"],
        "rules": ["a, b -> c", "x < y"],
        "ignore": ["p, q -> r"],
        "learn": False,
    }
    assert section(_parse(words[:2]), "structure") == {}


def test_what_names_an_absent_column_is_refused_or_dropped():
    names = ["a", "b", "x.y", 'p, "q" -> r']
    present = ["a <= b <= x.y", '"p, ""q"" -> r", a -> b', "a <> 'gone -> gone'"]
    absent = {
        "entity": [["a", "gone"]],
        "time": ["gone"],
        "rules": ["a, gone -> b", "a = b + gone"],
        "ignore": ["gone", "a < gone"],
    }
    for key, items in absent.items():
        for item in items:
            with pytest.raises(InputError, match=f"structure.{key}.*gone"):
                checked_structure(StructureOptions(**{key: [item]}), names, lambda _: False)
    mixed = StructureOptions(**absent | {"rules": absent["rules"] + present})
    assert checked_structure(mixed, names, lambda _: True) == StructureOptions(rules=present)


def test_a_job_without_structure_is_stored_as_it_always_was():
    stored = Job(source="a.csv", structure={}, checks={"rules": "warn"})
    assert stored.model_dump_json(exclude_defaults=True) == '{"source":{"url":"a.csv"}}'
    for given in ("fail", "off", 0.1, {"value": 0.1, "severity": "warn"}):
        whole = Job(source="a.csv", structure={"entity": []}, checks={"rules": given})
        assert Job(**json.loads(whole.model_dump_json(exclude_defaults=True))) == whole


@pytest.mark.slow
def test_a_monitor_warns_or_fails_when_observed_rows_break_a_declared_rule():
    pl.DataFrame({"low": [1, 5, 2, 3, None], "high": [2, 4, 6, 7, 8]}).write_parquet("a.parquet")

    def outcome(**checks):
        given = {"source": "a.parquet", "monitor": True, "ignore_absent_columns": True}
        given["structure"] = {"rules": ["low <= high", "gone > 0"], "learn": False}
        try:
            result = run_job(given | {"checks": checks})
        except ChecksFailedError as error:
            result = error.result
        warnings = [event for event in result.events if event.severity == "warning"]
        unmet = [check for check in result.checks if not check.passed]
        return result.status, [each.message for each in (*unmet, *warnings)]

    finding = "1 of 4 observed rows break the rule low <= high"
    assert outcome() == ("checked", [f"{finding}."])
    assert outcome(rules="off") == outcome(rules=0.25) == ("checked", [])
    assert outcome(rules=0.2) == ("rejected", [f"{finding}, above the limit of 20%."])


def test_init_writes_what_profile_shows(cli):
    frame = made_up_sales().rename({"cash": 'cash\n# "<b>"'})
    is_open = pl.int_range(pl.len()) % 5 > 0
    frame = frame.with_columns(
        state=pl.when(is_open).then(pl.lit("open")).otherwise(pl.lit("it's\nshut")),
        note=pl.when(is_open).then(pl.int_range(pl.len()).sin()),
    )
    frame.write_parquet("sales.parquet")
    found = cli("profile", "sales.parquet", "--json").json["structure"]
    assert found["time"]["columns"] == ["day"]
    assert ["store"] in [entity["columns"] for entity in found["entities"]]
    assert {"arithmetic", "dependency"} <= {rule["kind"] for rule in found["rules"]}
    assert all("form" not in rule for rule in found["rules"])

    assert cli("init", "sales.parquet").status == 0
    written = load_job(Path("sales.yaml"))
    again = mdcore.profile(frame, columns=written.columns, structure=written.structure)
    assert [list(entity.columns) for entity in again.structure.entities] == [
        entity["columns"] for entity in found["entities"]
    ]
    assert [(rule.text, rule.checked, rule.broken) for rule in again.structure.rules] == [
        (rule["text"], rule["checked"], rule["broken"]) for rule in found["rules"]
    ]
    assert list(again.structure.time.series) == found["time"]["series"]
    assert written.columns["note"].not_applicable is None
    accepted = Path("sales.yaml").read_text().replace("# not_applicable:", "not_applicable:")
    Path("sales.yaml").write_text(accepted)
    (suggestion,) = found["suggestions"]
    assert (
        load_job(Path("sales.yaml")).columns["note"].not_applicable == suggestion["not_applicable"]
    )
    assert "city -> country. Declared" in str(again)
    assert "city -&gt; country" in again._repr_html_()
    assert "<b>" not in again._repr_html_()


@pytest.mark.slow
def test_sql_tells_deduced_cells_from_drawn_ones(sales, warehouse):
    result = run_job(job(destination={"url": warehouse.url, "layout": "compact"}))
    prefix = "_" if warehouse.kind in ("sqlite", *MYSQL_FAMILY) else "."
    deduced = f"_mdcore_store{prefix}r{result.run_id}_deduced"
    parts = sales.select("cash", "card", "revenue").with_row_index(offset=1).rows(named=True)
    gaps = {row["index"]: [name for name, v in row.items() if v is None] for row in parts}
    expected = {(row, names[0], SUM) for row, names in gaps.items() if len(names) == 1}
    assert set(warehouse.sql(f"SELECT _row, column_name, rule_text FROM {deduced}")) == expected
    counts = "SELECT sum(deduced), sum(filled) FROM mdcore_run_columns"
    assert warehouse.sql(counts) == [(len(expected), sum(sales.null_count().row(0)))]
    assert "Deduced by a rule" in Path(result.report).read_text()


@pytest.mark.slow
def test_a_folders_deduced_cells_follow_the_published_run(sales, cli):
    folder = {"destination": {"url": "out/"}, "impute": QUICK | {"batch_rows": 120}}
    first = run_job(job(**folder))
    cells = pl.read_parquet(path := Path("out/sales_deduced_cells.parquet"))
    assert cells.height == sum(column.deduced for column in first.columns) > 0
    assert all(sales[name][row - 1] is None for row, _, name, _ in cells.rows())
    run_job(job(**folder, structure=False))
    assert not path.exists()
    assert cli("runs", "rollback", "out/").status == 0
    assert pl.read_parquet(path).equals(cells)


@pytest.mark.slow
def test_a_stored_run_keeps_its_learned_structure(sales, cli, monkeypatch):
    flags = ["--method", "mice", "-m", 2, "--sweeps", 1, "--batch-rows", 120, "--learn"]
    done = cli("impute", "sales.parquet", *flags)
    assert done.status == 0, done.err
    assert "  Structure Time: day (every day" in done.out
    assert cli("runs", "repeat", "mdcore.duckdb", "--json").json["different"] == 0
    seen, original = [], stored_run.StoredRun.completed

    def completed(self):
        seen.append(original(self))
        return seen[-1]

    monkeypatch.setattr(stored_run.StoredRun, "completed", completed)
    assert cli("pool", "mdcore.duckdb").status == 0
    rules = read_source("mdcore.duckdb", table="mdcore_run_results", where="kind = 'rule'")
    assert [rule.text for rule in seen[0].imputed.structure.rules] == rules["name"].to_list() != []


@pytest.mark.slow
@pytest.mark.parametrize("batches", [{}, {"batch_rows": 120}])
def test_a_tipping_point_moves_no_deduced_cell_of_a_stored_run(sales, cli, batches):
    run_job(job(impute=QUICK | batches))
    tipping = cli("pool", "mdcore.duckdb", "cash ~ 1", "--tipping", "cash", "--json").json[
        "tipping"
    ]
    gaps = sales.filter(pl.col("cash").is_null())
    drawn = gaps.filter(pl.col("card").is_null() | pl.col("revenue").is_null()).height
    assert 0 < drawn < gaps.height
    means, middle = tipping["terms"][0]["estimates"], tipping["amounts"].index(0)
    expected = tipping["amounts"][-1] * drawn / sales.height
    assert means[-1] - means[middle] == pytest.approx(expected, rel=1e-3)
