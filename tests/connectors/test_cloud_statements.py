"""The statements that mdcore sends to BigQuery, Databricks and Redshift. Statements only.

statements/<engine>.sql has each distinct one of a job's life, with its values and repeated columns
cut short. After a change to mdcore's SQL, rewrite the files and read their diff:

    MDCORE_REWRITE_STATEMENTS=1 pytest tests/connectors/test_cloud_statements.py -m long
"""

import os
import re
from pathlib import Path

import polars as pl
import pytest
import sqlglot
from sqlglot import exp

from mdcore_connectors.columns import counter
from mdcore_connectors.databases import cloud
from mdcore_connectors.sql import Name
from mdcore_flows import run_job
from tests.connectors.stand_ins import STAND_INS
from tests.growing_shop import NAMES, GrowingShop, Published

FOLDER = Path(__file__).parent / "statements"
# The engines' docs have these, and sqlglot either lacks them or keeps them as plain text.
NOT_IN_SQLGLOT = {
    "bigquery": (),
    "databricks": ("CREATE VOLUME", "LIST", "PUT", "REMOVE", "SET TIME ZONE"),
    "redshift": ("FETCH",),
}
_TEXT = r"'(?:[^'\\]|\\.|'')*'"
_SHORTER = [
    (r"\d{8}_\d{6}_[0-9a-f]{8}(_kept)?", "ID"),
    (r"(?<=_)[0-9a-f]{8}(?:[0-9a-f]{8})?(?![0-9a-z])", "HASH"),
    (r"/\d+_HASH", "/TIME_HASH"),
    (r"(?<=[`\"])(" + "|".join([*NAMES, "channel"]) + r")(?=(_imputed)?[`\"])", "col"),
    (r"(?<=, .mdcore_runs.\..)\w+", "col"),
    (r"(?<=DROP TABLE IF EXISTS )(\S+rID_)\w+", r"\1part"),
    (r"(?<!\w)(_mdcore_|[gk]|orders_imp_|rID_imp_)\d+", r"\g<1>1"),
    (r"'\d{4}-\d\d-\d\d [\d:.]+", "'2026-01-01 00:00:00"),
    (r"(?<=[=>*+] )\d+|(?<=IN \()[\d, ]+(?=\))|(?<=LIMIT )\d+", "1"),
]
# The subquery for the versions that a run shows. Only the long view spells it out.
_VERSIONS = r"\(SELECT .v\w*.\.._row. AS [^()]+\(EXISTS \([^()]+\)\)\)"


def shortened(text):
    if found := re.match(r"(?s)(INSERT INTO \S+ \(.*?\) VALUES )(.*)", text):
        # Only the kinds of value are kept, since the values are random.
        cells = re.findall(rf"CAST\({_TEXT} AS [\w ]+(?:\([\d,]+\))?\)|(?:\w+ )?{_TEXT}", found[2])
        kinds = sorted({re.sub(_TEXT, "'text'", cell) for cell in cells}) or ["1"]
        text = f"{found[1]}({', '.join(kinds)})"
    if re.match(r"UPDATE|DELETE|SELECT .* FROM \S+mdcore_(run|lease)", text):
        text = re.sub(_TEXT, "'text'", text)
    text = re.sub(r"(?<=[`\"]=)\d+", "1", " ".join(text.split()))
    for pattern, short in _SHORTER:
        text = re.sub(pattern, short, text)
    if not re.match(r"CREATE VIEW \S+rID_long", text):
        text = re.sub(_VERSIONS, "versions", text)
    # A run of like columns or conditions becomes its first.
    item = r"(?:[^(),]|\((?:[^()]|\([^()]*\))*\))+?"
    for _ in range(2):
        text = re.sub(
            rf"((?:, {item}){{1,4}}?| WHEN .+? THEN 1)\1+(?=[,)]| FROM| ELSE)", r"\1", text
        )
    return text


def live_a_life(stand_in, cli):
    """A first run, a run in batches, a change of columns, a rollback, two nights and a monitor."""
    warehouse = stand_in.warehouse
    shop = GrowingShop(warehouse, rows=80)
    plain = shop.job(incremental=False, retention={"good_runs": 2})
    first = run_job(plain)
    assert first.status == "published"
    Published(warehouse).assert_sound()

    narrow = warehouse.job(m=3, columns=["id", "quantity", "weight"], where="id > 10")
    narrow["impute"]["batch_rows"] = 40
    assert run_job(narrow).status == "published"
    assert warehouse.sql("SELECT count(*), count(weight) FROM orders_imp_3") == [(70, 70)]
    assert warehouse.columns("orders_imp_1") == ["id", "quantity", "weight"]
    outcome = cli("runs", "rollback", warehouse.url)
    assert outcome.status == 0, outcome.err
    assert Published(warehouse).run_id == first.run_id

    source = warehouse.job(key=["id"], changed_at="updated_at")["source"]
    nightly = {"source": source, "retention": {"good_runs": 1}}
    shop.run(**nightly)
    before = Published(warehouse)
    shop.ordinary_night()
    assert shop.run(**nightly).changes.rows_new == 8
    after = Published(warehouse)
    after.assert_sound()
    after.assert_keeps_fills_of(before)
    warehouse.sql("ALTER TABLE orders ADD COLUMN channel VARCHAR DEFAULT 'web'")
    assert shop.run(**nightly).status == "published"
    assert warehouse.sql("SELECT DISTINCT channel FROM orders_imp_best") == [("web",)]
    assert first.run_id not in warehouse.stored_runs()

    periods = {"time": "updated_at", "every": "hour", "segments": "channel"}
    checks = {"periods": periods, "freshness": {"column": "updated_at", "within": "9999w"}}
    assert run_job(warehouse.job() | {"monitor": "counts", "checks": checks}).counts.patterns


def upload_some_rows(stand_in, monkeypatch):
    monkeypatch.setattr(cloud, "_FEW_CELLS", 0)
    with stand_in.warehouse.open() as db:
        table, columns = Name("sales", "numbers"), [counter("id")]
        db.create(table, columns)
        db.write(table, columns, pl.DataFrame({"id": [1, 2]}))
    assert stand_in.warehouse.sql("FROM numbers") == [(1,), (2,)]


@pytest.mark.long
@pytest.mark.parametrize("engine", STAND_INS)
def test_a_jobs_statements_are_those_of_the_snapshot(engine, monkeypatch, cli):
    stand_in = STAND_INS[engine](monkeypatch)
    live_a_life(stand_in, cli)
    upload_some_rows(stand_in, monkeypatch)
    sent = "".join(f"{text};\n" for text in sorted(set(map(shortened, set(stand_in.statements)))))
    if os.environ.get("MDCORE_REWRITE_STATEMENTS"):
        (FOLDER / f"{engine}.sql").write_text(sent, "utf-8")
    assert sent.splitlines() == (FOLDER / f"{engine}.sql").read_text("utf-8").splitlines()
    assert not broken_rules(engine, set(stand_in.statements))


def snapshot(engine):
    return [line[:-1] for line in (FOLDER / f"{engine}.sql").read_text("utf-8").splitlines()]


def assert_parsed(engine, statements):
    for text in statements:
        text = re.sub(r"^(DECLARE \w+ CURSOR FOR|DESCRIBE QUERY) ", "", text)
        if not text.startswith(NOT_IN_SQLGLOT[engine]):
            assert not sqlglot.parse_one(text, engine).find(exp.Command), text


# What a parser forgives and the engine does not. docs/<engine>.md has the source of each.
FORBIDDEN = {
    "bigquery": {
        "a hidden dataset": r"`shop`\.`_",
        "an alias that a column may have": r"AS `(?!\w+_mdcore`)\w+` (ON|WHERE|JOIN|LEFT)",
        "a change without WHERE": r"^(UPDATE|DELETE)(?!.* WHERE )",
        "a replaced view, which may lose its policy": r"OR REPLACE",
        "an information schema without its dataset": r"(?i)FROM (`shop`\.)?`?information_schema",
        "a type of another engine": r"(?i) (VARCHAR|DOUBLE|DECIMAL)\b",
        "a sort of what is inserted": r"^INSERT .* ORDER BY [^()]+$",
        "the % operator": r"` % ",
    },
    "databricks": {
        "a replaced view, which loses its grants": r"OR REPLACE",
        "a window without an order": r"OVER \(\)",
        "a table without column mapping": r"^CREATE TABLE \S+_mdcore_store(?!.*columnMapping)",
        "a time in the session's zone": r"(?i) TIMESTAMP '|_at` TIMESTAMP\b",
        "a variable": r"\$\{",
        "a nested subquery in DELETE": r"^DELETE.*\(SELECT.*\(SELECT",
    },
    "redshift": {
        "a view that binds early": r"^CREATE (OR REPLACE )?VIEW(?!.* WITH NO SCHEMA BINDING$)",
        "an unsupported comparison": r"IS (NOT )?(DISTINCT FROM|TRUE|FALSE)",
        "an aggregate window without a frame": r"END\) OVER \((?![^()]*ROWS BETWEEN)",
        "a leader's function on a table": r"(?i)(current_schema|current_timestamp|now\().* FROM",
        "a text type of 256 bytes": r'(?i)" (TEXT|VARCHAR)(?!\()',
        "a timestamp with a precision": r"(?i)timestamp\(",
        "a remainder of 32 bits": r"mod\([^()]*(\([^()]*\))?, \d",
        "a table from no rows": r"^CREATE TABLE .* WHERE false$",
        "more rows than one node gives": r"FETCH FORWARD (?!1000 )",
        "what only PostgreSQL has": r"^COPY|INDEX|FOR UPDATE|pg_advisory",
    },
}


def broken_rules(engine, statements):
    # The text of a value may hold any word.
    own = (re.sub(_TEXT, "''", s) if s.startswith(("INSERT", "UPDATE")) else s for s in statements)
    lines = [" ".join(text.split()) for text in own]
    found = (
        (rule, line)
        for rule, pattern in FORBIDDEN[engine].items()
        for line in lines
        if re.search(pattern, line)
    )
    return dict(found)


@pytest.mark.parametrize("engine", STAND_INS)
def test_a_snapshot_parses_and_keeps_its_engines_rules(engine):
    statements = snapshot(engine)
    assert {"CREATE", "DELETE", "DROP", "INSERT", "UPDATE"} <= {s.split()[0] for s in statements}
    assert_parsed(engine, statements)
    assert not broken_rules(engine, statements)
