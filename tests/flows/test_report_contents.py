"""What a run's report holds, and what it leaves out."""

import json
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from mdcore.display import vega
from mdcore_flows import run_job
from tests.readings import readings
from tests.samples import with_gaps

pytestmark = pytest.mark.slow

SERIES = {"entity": "station", "time": "day"}


@pytest.fixture
def report_of(brief_runs, monkeypatch):
    """Gives a run's result and its report, in which each chart is the data that it was given."""
    monkeypatch.setattr(
        vega, "draw", lambda caption, values, **_: vega.Chart(caption, json.dumps(values))
    )

    def run(frame, **keys):
        frame.write_parquet("readings.parquet")
        job = {"source": "readings.parquet", "impute": {"m": 2, "seed": 1}, "structure": SERIES}
        result = run_job(job | keys)
        return result, Path(result.report).read_text()

    return run


def cells_in(page, frame):
    numbers = [*frame["level"].drop_nulls(), *frame["wind"]]
    return [cell for cell in [*frame["station"].unique(), *numbers] if str(cell)[:10] in page]


def test_single_values_reach_the_report_only_while_the_job_allows_it(report_of):
    frame = readings().with_columns(station="st_" + pl.col("station"))
    _, page = report_of(frame)
    assert "<figcaption>level</figcaption>" in page
    assert cells_in(page, frame) == []
    assert len(cells_in(report_of(frame, report_values=True)[1], frame)) > 50
    assert cells_in(report_of(frame)[1], frame) == []


def test_a_table_in_batches_shows_no_fills_that_were_not_published(report_of):
    frame, impute = readings(), {"m": 2, "seed": 1, "batch_rows": 150}
    _, page = report_of(frame, report_values=True, impute=impute)
    assert "because the table was filled in batches" in page
    assert "level where station" not in page


def test_a_night_draws_the_fills_of_its_new_rows(report_of):
    frame, source = readings(), {"url": "readings.parquet", "key": ["station", "day"]}
    keys = {"source": source, "incremental": True, "report_values": True}
    report_of(frame.sort("day").head(280), **keys)
    result, page = report_of(frame, **keys)
    assert result.changes.fills_new
    assert "level where station" in page


def test_only_the_means_that_fills_can_move_are_shown(report_of):
    frame = readings().with_columns(month=pl.col("day").dt.month().cast(float) + 0.5)
    result, page = report_of(with_gaps(frame, ["month"], 0.3, np.random.default_rng(1)))
    assert {term.term for term in result.analyses[0].terms} == {"level", "wind", "month"}
    means = page.partition("Column means</h3>")[2].partition("</table>")[0]
    assert re.findall(r"<tr><td>(\w+)", means) == ["level"]
    assert '"level" * 1e0' in page.replace("&#34;", '"')


def test_the_column_of_a_failed_check_is_the_one_charted_over_time(report_of):
    frame = with_gaps(readings(), ["wind"], 0.1, np.random.default_rng(1))
    checks = {"max_missing": {"wind": {"value": 0.01, "severity": "warn"}}}
    _, page = report_of(frame, monitor=True, checks=checks)
    assert re.findall(r"<figcaption>(\w+): share missing by", page) == ["wind"]
