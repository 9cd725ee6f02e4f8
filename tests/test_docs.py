"""The commands and examples of the README and the docs are run, a page at a time."""

import json
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import polars as pl
import pytest
import yaml

import mdcore
import mdcore_connectors
import mdcore_flows
from mdcore_flows.checks.suites import load_suite
from mdcore_flows.cli.main import _parse
from mdcore_flows.job.check_options import SuiteOptions
from tests.samples import mixed

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# tests/test_tutorial.py and tests/test_docstrings.py run the examples of these.
RUN_ELSEWHERE = ("tutorial.md", "python-api.md")
SCHEMA = json.loads((ROOT / "docs/job.schema.json").read_text("utf-8"))


def run_command(line, cli):
    program, *words = shlex.split(os.path.expandvars(line), comments=True)
    if program == "make":
        subprocess.run(["make", "-n", "-C", ROOT, *words], check=True, capture_output=True)
    elif not program.endswith("mdcore"):  # A benchmark, which takes minutes.
        assert (ROOT / (words[0] if program == "python" else program)).is_file()
    elif words[0] == "serve" or "power" in words:  # One never ends, and one takes minutes.
        _parse(words)
    else:
        outcome = cli(*words)
        assert outcome.status == 0, outcome.err


def anchors_of(page):
    """The anchors that GitHub gives a page's headings."""
    prose = re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))
    headings = re.findall(r"(?m)^#+ (.*)", prose)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_hold(page):
    for link in re.findall(r"\]\((?!https://)([^)]+)", page.read_text("utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.name not in RUN_ELSEWHERE], ids=lambda page: page.name
)
def test_a_pages_examples_run(page, cli, make_warehouse, monkeypatch, brief_runs):
    text, names = page.read_text("utf-8"), {}
    frame = mixed().drop("note", "created")
    frame.with_columns(total=pl.col("price") * pl.col("count")).write_csv("orders.csv")
    if "WAREHOUSE_URL" in text:
        shop = make_warehouse("postgresql")
        shop.add_orders(columns=("order_id", "x", "amount", "region"), rows=200)
        monkeypatch.setenv("WAREHOUSE_URL", shop.url)
    # Dagster is not installed, so its decorator only calls the function.
    monkeypatch.setitem(sys.modules, "dagster", SimpleNamespace(asset=lambda f: f()))
    for language, code in re.findall(r"(?s)```(\w*)\n(.*?)```", text):
        if language == "yaml":
            jsonschema.validate(yaml.safe_load(code), SCHEMA)
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code, "utf-8")
        elif language == "json":
            Path("suite.json").write_text(code, "utf-8")
            assert load_suite(SuiteOptions(path="suite.json"))
        elif "from airflow" in code:  # tests/flows/test_airflow.py runs it in Airflow.
            compile(code, page.name, "exec")
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            for line in code.splitlines():
                run_command(line, cli)


def test_the_generated_pages_are_current_and_the_schema_takes_the_example_jobs(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")  # As `python docs/generate.py` does.
    for file, text in runpy.run_path(ROOT / "docs/generate.py")["pages"]().items():
        assert (ROOT / "docs" / file).read_text("utf-8") == text, "Run python docs/generate.py"
    for path in (ROOT / "deployments/jobs").iterdir():
        jsonschema.validate(yaml.safe_load(path.read_text()), SCHEMA)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"source": "a.csv", "impute": {"metod": "em"}}, SCHEMA)


def test_the_python_reference_has_one_heading_for_each_public_name():
    anchors = anchors_of(ROOT / "docs/python-api.md")
    assert len(anchors) == len(set(anchors))
    text = (ROOT / "docs/python-api.md").read_text("utf-8")
    assert sorted(re.findall(r"(?m)^### (?:class )?`(.*)`", text)) == sorted(
        f"{package.__name__}.{name}"
        for package in (mdcore, mdcore_connectors, mdcore_flows)
        for name in package.__all__
    )
