"""No chart can end the program that asks for it."""

import subprocess
import sys
from xml.etree import ElementTree

import polars as pl
import pytest

import mdcore
from mdcore.display import imputation_charts, renderer, vega

MISSING = "This chart is missing"


def two_charts():
    """A result whose HTML has a chart for each of its two columns."""
    frame = pl.DataFrame({name: [1.5, None, 4.0, 2.0] * 20 for name in "ab"})
    return mdcore.impute(frame, "mean")._repr_html_()


@pytest.fixture
def replace_renderer(monkeypatch):
    def replace(*command):
        renderer._stop()
        monkeypatch.setattr(renderer, "_COMMAND", command)

    yield replace
    renderer._stop()


@pytest.mark.slow
def test_control_characters_are_drawn_as_symbols():
    levels = ["a\x1b[1m", "a\x00", "a\x01", "b\uffff\x7f\x85", None] * 20
    (bars,) = imputation_charts.distributions(mdcore.impute({"level": levels}, "hotdeck"))
    labels = list(ElementTree.fromstring(bars.svg).itertext())
    assert {"a␛[1m", "a␀", "a␁"} <= set(labels)


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("import os; input(); os._exit(134)", "crashed"),
        ("input(); print('no JSON')", "crashed"),
        ("import time; time.sleep(600)", "did not answer in"),
    ],
)
def test_a_failed_renderer_costs_only_the_charts(replace_renderer, monkeypatch, program, cause):
    replace_renderer(sys.executable, "-c", program)
    if "sleep" in program:
        monkeypatch.setattr(renderer, "_MOST_SECONDS", 0.3)
    shown = two_charts()
    assert (shown.count(MISSING), "<table" in shown) == (2, True)
    assert shown.count(cause) == (1 if "sleep" in program else 2)  # A hang is waited for once.


def test_a_renderer_that_cannot_start(replace_renderer):
    replace_renderer("./no-such-program")
    assert "could not start" in two_charts()


@pytest.mark.slow
def test_the_charts_after_a_bad_one_are_drawn():
    assert vega.draw("bad", [{"a": 1}], mark="no such mark").why_missing
    # Only the data is made drawable, so this reaches the renderer, which aborts.
    assert vega.draw("fatal", [{"a": 1}], mark="bar", title="\x1b").why_missing
    assert "<svg" in vega.draw("good", [{"a": 1}], mark="bar").svg


def test_values_that_cannot_be_prepared_cost_only_their_charts(monkeypatch):
    monkeypatch.setattr(imputation_charts, "_histogram", lambda *_: 1 / 0)
    assert f"{MISSING}: its values could not be prepared" in two_charts()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the limit")
def test_a_limit_on_virtual_memory_does_not_end_the_program():
    program = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (6 << 30, 6 << 30));"
        "from mdcore.display.vega import draw;"
        "chart = draw('one', [{'a': 1}], mark='bar'); print(bool(chart.svg or chart.why_missing))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "True\n"
