"""docs/tutorial.md is followed from top to bottom on PostgreSQL, and must show what it says.

psycopg stands in for psql, and a plain view for dbt, so that neither has to be installed.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import jinja2
import pytest
import yaml

from mdcore_flows.cli.main import _parse

pytestmark = pytest.mark.long

DOCS = Path(__file__).parents[1] / "docs"
# Installing and removing things is left to the reader. The fixtures give a folder and a database.
NOT_RUN = (
    *("make install", "source ", "cp -r docs/tutorial ", "cd ", "createdb ", "dropdb ", "kill "),
    *("python -m venv ", "dbt-env/bin/pip "),
)
RUN_ID = r"\d{8}_\d{6}_[0-9a-f]{8}"
# An amount may have been drawn at random, so the test asserts those that the page relies on.
AMOUNT = r"\d+\.\d\d\b"


def plain_lines(text):
    """The lines without a table's borders and padding, and without what differs between runs."""
    masked = re.sub(AMOUNT, "AMOUNT", re.sub(RUN_ID, "RUN", text))
    lines = (" ".join(line.replace("|", " ").split()) for line in masked.splitlines())
    return [line for line in lines if line.strip("-+")]


def missing_line(output, shown):
    """The first line of `shown` that `output` lacks at its place. `...` stands for any text."""
    remaining = iter(plain_lines(output))
    for line in plain_lines(shown):
        pattern = ".*".join(map(re.escape, line.split("...")))
        if line != "..." and not any(re.fullmatch(pattern, found) for found in remaining):
            return line
    return None


def as_psql_prints(value):
    return "" if value is None else str(value)[0].lower() if isinstance(value, bool) else str(value)


class Reader:
    """Does what each block of the page says, and keeps what it printed and what it selected."""

    def __init__(self, shop, cli, monkeypatch, stack):
        self.shop, self.cli, self.monkeypatch, self.stack = shop, cli, monkeypatch, stack
        self.receiver, self.alert_url = None, None
        self.output = None  # Of the last command or query. None if it was not really run.
        self.printed, self.selected = [], {}

    def follow(self, language, code):
        if language == "sh":
            for line in code.splitlines():
                self.run_command(line)
        elif language == "sql" and code.startswith("-- models/"):
            Path(code.splitlines()[0].removeprefix("-- ")).write_text(code, "utf-8")
        elif language == "sql":
            self.run_sql(code)
        elif language == "yaml":
            assert code.startswith("# Add to the end of orders.yaml\n")
            with Path("orders.yaml").open("a", encoding="utf-8") as job:
                job.write(code)
        elif self.output is not None:
            assert missing_line(self.output, code) is None, self.output

    def run_command(self, line):
        # As in a shell, a variable is expanded in double quotes and kept in single ones.
        expanded = re.sub(r'"\$\w+"', lambda found: os.path.expandvars(found[0]), line)
        self.output = None
        match shlex.split(expanded, comments=True):
            case ["export", setting]:
                name = setting.partition("=")[0]
                own = {"WAREHOUSE_URL": self.shop.url, "ALERT_URL": self.alert_url}
                self.monkeypatch.setenv(name, own[name])
            case ["psql", self.shop.url, "-f", file]:
                self.shop.sql(Path(file).read_text("utf-8"))
            case ["python", script, "&"]:
                self.start_receiver(script)
            case ["dbt-env/bin/dbt", "run"]:
                self.build_models()
            case ["mdcore", "serve", *words]:  # It never ends.
                _parse(["serve", *words])
            case ["mdcore", *words]:
                status = re.search(r"# Exits with status (\d+)", line)
                self.run_mdcore(words, int(status[1]) if status else 0)
            case _:
                assert line.startswith(NOT_RUN), f"Teach this test to run: {line}"

    def run_mdcore(self, words, status):
        outcome = self.cli(*words)
        assert outcome.status == status, outcome.err
        self.output = outcome.out + (self.receiver.read() if self.receiver else "")
        self.printed.append(self.output)
        if words[0] == "init":
            job = Path("orders.yaml").read_text("utf-8")
            self.output = re.sub("#.*", "", job)
            # The reader gets a new seed, but a test must not depend on luck.
            Path("orders.yaml").write_text(job.replace("impute:\n", "impute:\n  seed: 1\n"))

    def run_sql(self, code):
        with closing(self.shop.connect()) as connection:
            cursor = connection.execute(code)
            if code.startswith("SELECT"):
                rows = self.selected[code] = cursor.fetchall()
                table = [[column.name for column in cursor.description], *rows]
                self.output = "\n".join(" | ".join(map(as_psql_prints, row)) for row in table)

    def start_receiver(self, script):
        """Start it on a free port, which its first line gives."""
        process = subprocess.Popen([sys.executable, script, "0"], stdout=subprocess.PIPE, text=True)
        self.stack.enter_context(process)
        self.stack.callback(process.terminate)
        self.alert_url = process.stdout.readline().split()[-1]
        self.receiver = Pending(process.stdout)

    def build_models(self):
        sources = yaml.safe_load(Path("models/mdcore_sources.yml").read_text("utf-8"))["sources"]
        relations = {
            (source["name"], table["name"]): f"{source['schema']}.{table['identifier']}"
            for source in sources
            for table in source["tables"]
        }
        profile = yaml.safe_load(Path("dbt_project.yml").read_text("utf-8"))["profile"]
        connections = yaml.safe_load(Path("profiles.yml").read_text("utf-8"))[profile]
        schema = connections["outputs"][connections["target"]]["schema"]
        self.shop.sql(f"CREATE SCHEMA {schema}")
        for model in Path("models").glob("*.sql"):
            query = jinja2.Template(model.read_text("utf-8")).render(source=lambda *n: relations[n])
            self.shop.sql(f"CREATE VIEW {schema}.{model.stem} AS {query}")

    def rows_of(self, words):
        """The result of the page's one query that has these words."""
        (rows,) = [rows for query, rows in self.selected.items() if words in query]
        return rows


class Pending:
    """What a process has printed since the last look, without waiting for more."""

    def __init__(self, pipe):
        self.descriptor = pipe.fileno()
        os.set_blocking(self.descriptor, False)

    def read(self):
        try:
            return os.read(self.descriptor, 65536).decode()
        except BlockingIOError:
            return ""


def test_the_tutorial_shows_what_it_promises(cli, make_warehouse, monkeypatch, brief_runs):
    shutil.copytree(DOCS / "tutorial", ".", dirs_exist_ok=True)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    shop, page = make_warehouse("postgresql"), (DOCS / "tutorial.md").read_text("utf-8")
    with ExitStack() as stack:
        reader = Reader(shop, cli, monkeypatch, stack)
        for language, code in re.findall(r"(?s)```(\w*)\n(.*?)```", page):
            reader.follow(language, code)

        # A deduced total is the same in every table. A drawn one varies, and still adds up.
        fills = reader.rows_of("total, total_imputed")
        assert {str(total) for order, *_, total, _ in fills if order == 4} == {"55.64"}
        assert len({total for order, *_, total, _ in fills if order == 6}) > 1
        assert all(total == quantity * price for _, _, quantity, price, total, _ in fills)

        # The pooled average is near the truth, which SQL's own average misses.
        (pooled,) = [text for text in reader.printed if "pooled over" in text]
        estimate, *_, complete_case = pooled.split("\ntotal ")[1].split()
        truth = shop.one(
            "SELECT round(avg(quantity * round("
            "10 + 40 * dice('taste', customer_id) + 15 * dice('price', order_id), 2)), 2) "
            "FROM made_up_orders(1, 3000)"
        )
        assert f"the average was {truth}" in page
        assert f"gives {complete_case}" in page
        assert float(estimate) == pytest.approx(float(truth), abs=1)

        # The night moved no other fill, and the outage sent one alert and one all-clear.
        assert reader.rows_of("EXCEPT") == [(6,), (12,)]
        alerts = re.findall(r"(?m)^\[(\w+)\] mdcore", "".join(reader.printed))
        assert alerts == ["failure", "success"]

        revenue = {channel: rest for channel, *rest in reader.rows_of("marts.")}
        assert all(known < low <= mean <= high for known, mean, low, high in revenue.values())
        assert revenue["phone"][0] / revenue["phone"][1] < 0.75

        # The finished job runs, the model follows it, and an unchanged night is skipped.
        shop.sql("INSERT INTO orders SELECT * FROM made_up_orders(3061, 3090)")
        statuses = [cli("run", "orders.yaml", "--json").json["status"] for _ in range(2)]
        assert statuses == ["published", "skipped"]
        recorded = shop.one("SELECT sum(recorded) FROM marts.revenue_by_channel")
        assert recorded == shop.one("SELECT sum(total) FROM orders")


def test_shown_output_must_be_in_the_real_output_and_in_order():
    output = "Filled    868 cells, 286 deduced.\nChecks    18 of 18 passed.\n"
    assert missing_line(output, "Filled 868 cells, ...\n...\nChecks 18 of 18 passed.") is None
    assert missing_line(output, "Filled 867 cells, ...") == "Filled 867 cells, ..."
    assert missing_line(output, "Checks ...\nFilled ...") == "Filled ..."
