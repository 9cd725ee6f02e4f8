"""Leaving out what takes most of a small run's time, for tests that look at something else."""

from mdcore.display import renderer, vega
from mdcore_flows.checks.gate import Gate
from mdcore_flows.steps import analyse


def shorten_runs(replace):
    replace(vega, "draw", lambda caption, *_, **__: vega.Chart(caption, ""))
    replace(renderer, "start_renderer", lambda: None)
    replace(Gate, "write_data_docs", lambda *_: None)
    replace(analyse, "CALIBRATIONS", 1)
