"""What an incremental job does about each kind of change, and what it says."""

import datetime as dt
import json
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml

import mdcore
from mdcore.imputation.methods import METHODS
from mdcore_flows import ChecksFailedError, read_source, run_job, stored_model
from mdcore_flows.steps.incremental import compare
from tests import growing_tables
from tests.samples import codes
from tests.steps import after_step
from tests.warehouses import Warehouse

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_runs")]
FRAME = growing_tables.table(900, 0.1, 1)


def job(**more):
    source = {"url": "t.parquet", "key": ["id"]}
    own = {"destination": {"url": "w.sqlite"}, "impute": {"method": "em", "m": 2, "seed": 1}}
    return {"source": source, "incremental": True, "retries": 0} | own | more


def night(frame, **more):
    frame.write_parquet("t.parquet")
    return run_job(job(**more))


def view(ending="1"):
    return read_source("w.sqlite", table=f"t_imp_{ending}").sort("id")


def test_the_simulation_of_growth_has_the_jobs_own_fills(monkeypatch):
    monkeypatch.setattr(growing_tables, "GROWTH", 1.5)
    frame = growing_tables.table(1000, 0.3, 1)
    said = [night(frame.head(rows)).changes for rows in growing_tables.sizes(1000)]
    imputed, redraws = growing_tables.grown(frame, mdcore.ImputeOptions(method="em", m=2, seed=1))
    assert view(2).to_numpy() == pytest.approx(imputed.completed(2).to_numpy(), abs=1e-9)
    assert sum("would cover only" in str(changes.redraw_reason) for changes in said) == redraws > 0
    assert (
        "outgrown the model: 125 rows are new or changed since it was fitted on 100"
        in said[2].refit_reason
    )


def test_an_unchanged_source_is_skipped_and_a_forced_run_keeps_every_fill():
    first, before = night(FRAME), view()
    skipped = night(FRAME)
    assert (skipped.status, skipped.rows, skipped.tables) == ("skipped", 900, first.tables)
    forced = run_job(job(), force=True)
    assert (forced.changes.fills_new, forced.changes.fills_kept) == (0, first.changes.fills_new)
    assert view().equals(before)
    assert "No row is new or changed." in Path(forced.report).read_text()


def test_a_job_without_a_seed_keeps_its_first_until_it_is_told_to_redraw():
    impute = {"method": "em", "m": 2}
    seed, before = night(FRAME, impute=impute).seed, view()
    refitted = night(FRAME, impute=impute, refresh="refit")
    assert (refitted.seed, refitted.changes.refit_reason) == (seed, "that was asked for")
    assert view().equals(before)
    redrawn = night(FRAME, impute=impute, refresh="redraw")
    assert redrawn.changes.fills_redrawn == {"whole_table": sum(FRAME.null_count().row(0))}
    assert (view()["y"] != before["y"]).sum() > 0.9 * FRAME["y"].null_count()


NOTE = pl.format("a few words on the order number {}", "id").alias("note")


@pytest.mark.parametrize(
    ("change", "refit", "redraw"),
    [
        (lambda f: f.with_columns(NOTE), "the source has gained note", None),
        (lambda f: f.drop("w"), "the source has lost w", None),
        (lambda f: f.select("y", "id", "x", "w"), "the source's columns have a new order", None),
        (lambda f: f.with_columns(z=pl.col("w") ** 2), "gained z", "know nothing of z"),
        (lambda f: f.cast({"id": pl.String}), "the type of id changed", "the key has another type"),
    ],
)
def test_new_columns_bring_a_refit_that_says_why(change, refit, redraw):
    night(FRAME.head(800))
    before, changes = view(), night(change(FRAME)).changes
    assert refit in changes.refit_reason
    assert view().columns == change(FRAME).columns
    assert view()["y"].null_count() == 0
    if redraw:
        assert redraw in changes.redraw_reason
    else:
        assert (changes.redraw_reason, changes.rows_new, changes.rows_changed) == (None, 100, 0)
        assert view().head(800).select("x", "y").equals(before.select("x", "y"))
    assert night(change(FRAME).head(890)).changes.rows_deleted == 10


@pytest.mark.parametrize(
    ("more", "redraw"),
    [
        ({"impute": {"method": "mice", "m": 2, "seed": 1}}, "the job's `impute` changed"),
        ({"columns": {"y": {"max": 9}}}, "the job's `columns` changed"),
        ({"checks": {"min_rows": 10}, "analyses": ["y ~ x"]}, None),
    ],
)
def test_a_changed_job_redraws_only_if_the_change_bears_on_the_fills(more, redraw, cli):
    night(FRAME)
    result = night(FRAME, **more)
    assert result.changes.redraw_reason == redraw
    if not redraw:
        pooled = cli("pool", "w.sqlite", "y ~ x", "--json").json["terms"]
        tables = [view(k) for k in (1, 2)]
        slope = np.mean([np.polyfit(t["x"], t["y"], 1)[0] for t in tables])
        assert result.analyses[1]["x"].estimate == pytest.approx(slope) == pooled[1]["estimate"]


def test_a_new_rule_redraws_just_the_fills_that_break_it():
    frame = FRAME.filter((pl.col("y") > pl.col("x") - 0.5).fill_null(True))
    night(frame)
    before = [view(k) for k in (1, 2)]
    breaks = np.any([table["y"] <= table["x"] - 0.5 for table in before], axis=0)
    changes = night(frame, structure={"rules": ["y > x - 0.5"]}).changes
    assert changes.refit_reason == "the job's `structure` changed"
    assert changes.fills_redrawn == {"rule": sum(frame.filter(breaks).null_count().row(0))}
    for k, old in enumerate(before, 1):
        assert view(k).filter(~breaks).equals(old.filter(~breaks))
        assert (view(k)["y"] > view(k)["x"] - 0.5).all()


def test_a_new_level_is_noted_and_a_common_one_brings_a_refit():
    shop = (
        pl.when(pl.col("id") < 800)
        .then(pl.format("s{}", pl.col("id") % 3))
        .otherwise(pl.lit("new"))
    )
    frame = FRAME.with_columns(shop=shop)
    night(frame.head(800))
    few = night(frame.head(812))
    assert few.changes.refit_reason is None
    assert ("new_level", "shop") in codes(few)
    assert (
        "a level of shop that the model had not seen" in night(frame.head(824)).changes.refit_reason
    )


def test_a_column_that_was_empty_is_filled_once_it_has_values():
    frame = FRAME.with_columns(z=pl.when(pl.col("id") >= 800).then(pl.col("w") ** 2))
    night(frame.head(800))
    assert night(frame).changes.refit_reason == "there are now values to learn from in z"
    assert view()["z"].null_count() == 0


def test_drift_brings_a_refit_but_not_every_night():
    frame = growing_tables.table(6000, 0.1, 1)
    frame = frame.with_columns(y=pl.col("y") + 3 * (pl.col("id") >= 5200))
    night(frame.head(5200))
    before, changes = view(), night(frame.head(5600)).changes
    assert (
        "of x, y have drifted" in changes.refit_reason
        or "of y have drifted" in changes.refit_reason
    )
    assert view().head(5200).equals(before)
    later = night(frame)
    assert later.changes.refit_reason is None
    assert ("model_drifted", None) in codes(later)


@pytest.mark.long
@pytest.mark.parametrize("method", sorted(METHODS))
def test_every_method_keeps_its_fills(method):
    frame = FRAME.with_columns(pl.col("w", "x", "y").gt(0.5).cast(pl.String))
    is_for_levels = method in ("loglinear", "lattice")
    frame, impute = frame if is_for_levels else FRAME, {"method": method, "m": 2, "seed": 1}
    more = {"impute": impute, "destination": {"url": "w.sqlite", "best": True}}
    night(frame.head(300), **more)
    before = view(), view("best")
    assert night(frame.head(330), **more).changes.fills_new > 0
    for old, new in zip(before, (view(), view("best")), strict=True):
        assert new.head(300).equals(old)
        assert new["y"].null_count() == 0


def test_a_stray_word_in_a_file_stops_the_night_and_costs_no_fill():
    def from_csv(last_line="", **more):
        Path("t.csv").write_text(FRAME.write_csv() + last_line)
        return run_job(job(source={"url": "t.csv", "key": "id"}, **more))

    from_csv()
    with pytest.raises(mdcore.InputError, match="x now holds String values"):
        from_csv("900,0.5,oops,1\n")
    assert from_csv("900,0.5,0.25,1\n").changes.fills_kept == sum(FRAME.null_count().row(0))
    from_csv("900,0.5,oops,1\n", refresh="refit")
    assert view()["x"].null_count() == FRAME["x"].null_count()


def test_a_level_that_the_job_leaves_out_is_refused_at_once():
    grade = (
        pl.when(pl.col("id") < 899).then(pl.format("g{}", pl.col("id") % 2)).otherwise(pl.lit("d"))
    )
    frame, columns = FRAME.with_columns(grade=grade), {"grade": {"levels": ["g0", "g1"]}}
    night(frame.head(800), columns=columns)
    with pytest.raises(mdcore.InputError, match="levels leaves out 'd'"):
        night(frame, columns=columns)


def test_a_cell_that_applies_in_no_table_is_no_fill():
    truth = pl.format("{}", pl.col("w") > 0)
    frame = FRAME.with_columns(paid=truth, fee=pl.when(pl.col("w") > 0).then("y"))
    hidden = frame.with_columns(paid=pl.when(pl.col("id") % 9 > 0).then("paid"))
    more = {
        "columns": {"fee": {"not_applicable": "paid = 'false'"}},
        "impute": {"method": "mice", "m": 2, "seed": 1},
    }
    for source in (hidden, frame):
        result = night(source, **more)
        assert sum(column.filled for column in result.columns) == view("why").height


def test_a_meter_goes_on_rising_through_an_outage_that_spans_nights():
    hours, rng = np.arange(200), np.random.default_rng(1)
    readings = (3 + rng.normal(0, 0.3, (200, 3))).cumsum(axis=0)
    times = [dt.datetime(2026, 1, 1) + dt.timedelta(hours=int(h)) for h in np.repeat(hours, 3)]
    frame = pl.DataFrame(
        {"id": range(600), "site": ["a", "b", "c"] * 200, "at": times, "kwh": readings.ravel()}
    )
    outage = (pl.col("site") == "a") & (pl.col("id") >= 3 * 160)
    frame = frame.with_columns(kwh=pl.when(~outage & (pl.col("id") % 23 > 0)).then("kwh"))
    more = {"impute": {"m": 2, "seed": 1}, "structure": {"time": ["at"], "entity": ["site"]}}
    for last in (168, 184, 200):
        assert bool(night(frame.head(3 * last), **more).changes.refit_reason) == (last == 168)
    for k in (1, 2):
        fills = view(k).filter(outage)["kwh"].to_numpy()
        assert (np.diff(fills) >= 0).all()
        assert fills == pytest.approx(readings[160:, 0], abs=12)


def test_a_learned_rule_that_new_rows_overturn_is_dropped():
    total = pl.col("w").round(2) + pl.col("v") + (pl.col("id") >= 800)
    frame = FRAME.with_columns(w=pl.col("w").round(2), v=(pl.col("id") * 7 % 13) / 4)
    frame, structure = frame.with_columns(total=total.round(2)), {"learn": True}
    assert night(frame.head(800), structure=structure).profile.structure.rules
    result = night(frame, structure=structure)
    assert "the new rows overturn the rule on" in result.changes.refit_reason
    assert all(rule.kind != "arithmetic" for rule in result.profile.structure.rules)


def test_a_new_reading_redraws_the_run_of_gaps_that_it_closes():
    rng, days = np.random.default_rng(1), 130
    level = rng.normal(size=(3, days)).cumsum(axis=1)
    level[0, 120:] += 8
    frame = pl.DataFrame(
        {
            "id": np.arange(3 * days),
            "meter": np.tile(["a", "b", "c"], days),
            "day": [dt.date(2026, 1, 1) + dt.timedelta(int(d)) for d in np.repeat(range(days), 3)],
            "level": level.T.ravel(),
        }
    )
    outage = (pl.col("meter") == "a") & pl.col("id").is_between(3 * 114, 3 * 119)
    frame = frame.with_columns(level=pl.when(~outage & (pl.col("id") % 17 != 5)).then("level"))
    more = {"impute": {"m": 2, "seed": 1}, "structure": {"time": ["day"], "entity": ["meter"]}}
    night(frame.head(3 * 117), **more)
    opening = view()
    assert night(frame.head(3 * 120), **more).changes.fills_redrawn == {}
    before = view()
    assert before.head(3 * 117).equals(opening)
    assert night(frame, **more).changes.fills_redrawn == {"neighbour": 6}
    after = view().head(3 * 120)
    assert after.filter(~outage).equals(before.filter(~outage))
    assert after.filter(outage)["level"][-1] > before.filter(outage)["level"][-1] + 3


@pytest.mark.parametrize(
    ("extra", "check"),
    [(FRAME.head(1), "key_is_unique"), (FRAME.head(1).with_columns(id=None), "key_is_known")],
)
def test_a_key_that_fails_stops_the_night_and_costs_no_fill(extra, check):
    night(FRAME.head(800))
    before = view()
    with pytest.raises(ChecksFailedError) as caught:
        night(pl.concat([FRAME, extra], how="vertical_relaxed"))
    assert [c.name for c in caught.value.result.checks if c.blocks] == [check]
    assert night(FRAME).changes.redraw_reason is None
    assert view().head(800).equals(before)


def test_limits_on_the_source_hold_for_the_whole_table():
    checks = {"min_rows": 500, "max_missing": {"y": 0.2}}
    night(FRAME.head(800), checks=checks)
    blank = FRAME.with_columns(y=pl.when(pl.col("id") < 800).then("y"))
    result = night(blank.head(820), checks=checks)
    assert (result.rows, result.profile.rows) == (820, 20)
    with pytest.raises(
        ChecksFailedError, match=f"{blank['y'].null_count() / 900:.1%} of y is missing"
    ):
        night(blank, checks=checks)


def test_an_audit_finds_what_a_night_does_not_look_at():
    night(FRAME.head(800))
    first = read_source("w.sqlite", query="SELECT run_id FROM mdcore_runs").item()
    store = Warehouse("sqlite", "w.sqlite")
    store.sql(f"UPDATE _mdcore_store_r{first}_fills SET y = NULL WHERE _imp = 2 AND _row < 50")
    assert night(FRAME).status == "published"
    with pytest.raises(ChecksFailedError, match="Gaps are left in y"):
        night(FRAME, refresh="audit")


def test_a_nights_checks_read_what_it_stored():
    def spoil(run):
        db = run.publication.destination.db
        (fills,) = (name for name in db.objects(None) if name.endswith("_fills"))
        db._command(f"UPDATE {fills} SET y = 0 WHERE _row > 800")

    night(FRAME.head(800))
    with after_step("store", spoil), pytest.raises(ChecksFailedError, match="changed in y"):
        night(FRAME)


def test_changes_too_large_for_memory_are_a_whole_run_that_says_so(monkeypatch):
    night(FRAME.head(800))
    monkeypatch.setattr(compare, "batch_rows_for", lambda *_: 64)
    assert "100 new and changed rows are more than" in night(FRAME).changes.redraw_reason


def test_a_table_in_batches_agrees_on_open_keys_and_can_be_repeated(cli):
    land = pl.when(pl.col("id") % 20 > 2).then(pl.format("l{}", pl.col("id") % 4))
    frame = FRAME.with_columns(city=pl.format("c{}", pl.col("id") % 20), land=land)
    more = {"impute": {"method": "mice", "m": 2, "seed": 1, "batch_rows": 200}}
    more |= {
        "structure": {"rules": ["city -> land"]},
        "destination": {"url": "w.sqlite", "best": True},
    }
    runs = [night(frame.head(rows), **more).run_id for rows in (800, 850, 900)]
    for ending in (1, 2, "best"):
        assert view(ending).select("city", "land").n_unique() == 20
    for run_id in runs:
        repeated = cli("runs", "repeat", "w.sqlite", run_id, "--json").json
        assert repeated["fills"] > 0 == repeated["different"]


def test_a_folder_gets_whole_files_every_night(cli):
    destination = {"url": "out/", "best": True}
    night(FRAME.head(800), destination=destination)
    before = pl.read_parquet("out/t_imp_best.parquet")
    result = night(FRAME.tail(890), destination=destination)
    assert [Path(path).name for path in result.tables[-2:]] == [
        "t_imp_long.parquet",
        "t_imp_best.parquet",
    ]
    best = pl.read_parquet("out/t_imp_best.parquet")
    assert best.head(790).equals(before.tail(790))
    assert best["y_imputed"].equals(FRAME.tail(890)["y"].is_null(), check_names=False)
    assert cli("runs", "rollback", "out").status == 0
    assert pl.read_parquet("out/t_imp_best.parquet").equals(before)


def test_the_model_can_be_loaded_and_holds_no_key(cli):
    night(FRAME)
    assert cli("runs", "model", "w.sqlite", "-o", "t.model").status == 0
    assert Path("t.model").read_bytes() == stored_model(job())
    assert Path("t.model").stat().st_mode & 0o077 == 0
    assert zipfile.ZipFile("t.model").namelist() == ["model.json", "sample.parquet"]
    assert pl.read_parquet(zipfile.ZipFile("t.model").read("sample.parquet")).columns == [
        "w",
        "x",
        "y",
    ]
    rows = pl.DataFrame({"w": [0.0] * 400, "x": 2.0, "y": None, "id": range(400)})
    filled = mdcore.load_model(stored_model(job())).apply(rows, seed=1).completed(1)
    assert filled["y"].mean() == pytest.approx(2, abs=0.3)
    assert "exists" in cli("runs", "model", "w.sqlite", "-o", "t.model").err
    night(FRAME, incremental=False)
    assert "Only a job with `incremental: true`" in cli("runs", "model", "w.sqlite", "-o", "u").err


@pytest.mark.parametrize("incremental", [True, False])
def test_explain_says_where_a_rows_values_came_from(incremental, cli):
    frame = FRAME.with_columns(twice=pl.when(pl.col("id") % 2 == 0).then(2 * pl.col("w")))
    more = {"structure": {"rules": ["twice = 2 * w"]}, "incremental": incremental}
    first, second = (night(frame.head(rows), **more).run_id for rows in (800, 900))
    for start, maker in ((0, first if incremental else second), (800, second)):
        key = frame.filter(pl.col("id") >= start, pl.col("twice").is_null(), pl.col("y").is_null())[
            "id"
        ][0]
        row = cli("runs", "explain", "w.sqlite", "--row", key, "--json").json
        cells = {cell["column"]: cell for cell in row["cells"]}
        assert (row["run_id"], row["model_run_id"]) == (maker, first if incremental else second)
        assert [cells[n]["origin"] for n in ("w", "twice", "y")] == ["observed", "deduced", "drawn"]
        assert (cells["twice"]["rule"], cells["y"]["model"]) == ("twice = 2 * w", "normal")
        assert list(map(float, cells["y"]["values"])) == [view(k)["y"][key] for k in (1, 2)]
    assert "twice = 2 * w" in cli("runs", "explain", "w.sqlite", "--row", key).out
    assert "No row has that key" in cli("runs", "explain", "w.sqlite", "--row", "x").err


def test_the_summary_and_the_ledger_count_the_fills(cli):
    night(FRAME.head(800))
    FRAME.write_parquet("t.parquet")
    Path("job.yaml").write_text(yaml.safe_dump(job()))
    kept, new = (sum(part.null_count().row(0)) for part in (FRAME.head(800), FRAME.tail(100)))
    sentence = f"Fills: {new} new, {kept} kept, 0 redrawn."
    assert sentence in cli("run", "job.yaml").out
    assert sentence in cli("runs", "show", "job.yaml").out
    shown = cli("runs", "show", "w.sqlite", "--json").json
    assert sentence in Path(shown["report"]).read_text()
    assert {r["name"]: r["value"] for r in shown["results"] if r["kind"] == "fills"} == {
        "new": new,
        "kept": kept,
        "replaced": 0,
    }
    asked = cli("run", "job.yaml", "--refresh", "refit", "--json").json
    assert asked["changes"]["refit_reason"] == "that was asked for"


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"source": {"url": "t.parquet"}}, "name the columns that identify one in `source.key`"),
        ({"incremental": None, "refresh": "audit"}, "`refresh` needs `incremental: true`"),
        ({"source": {"url": "t.parquet", "key": "id", "changed_at": "when"}}, "source.changed_at"),
    ],
)
def test_a_job_that_cannot_be_incremental_is_refused(more, words):
    with pytest.raises(mdcore.InputError, match=words):
        night(FRAME, **more)


@pytest.mark.parametrize(("incremental", "is_told"), [(None, True), (False, False), (True, False)])
def test_a_scheduled_job_is_told_that_its_fills_will_change(incremental, is_told):
    result = night(FRAME.head(100), schedule="0 5 * * *", incremental=incremental)
    assert (("fills_not_kept", None) in codes(result)) == is_told


def test_init_turns_it_on_when_it_finds_a_key(cli):
    FRAME.with_columns(updated_at=dt.date(2026, 1, 1)).write_parquet("t.parquet")
    FRAME.drop("id").write_parquet("u.parquet")
    for name in "tu":
        assert cli("init", f"{name}.parquet").status == 0
    written = yaml.safe_load(Path("t.yaml").read_text())
    assert (written["source"]["key"], written["incremental"]) == (["id"], True)
    assert "# changed_at: updated_at" in Path("t.yaml").read_text()
    assert "incremental" not in yaml.safe_load(Path("u.yaml").read_text())
    assert json.loads(cli("run", "t.yaml", "--json").out)["changes"]["fills_new"] > 0
