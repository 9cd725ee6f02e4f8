"""Measuring the methods on tables whose true values are known."""

from collections.abc import Callable
from typing import Any

from mdcore.data.frames import without_index
from mdcore.errors import InputError
from mdcore.options import parse_options
from mdcore.simulation.populations import population_of
from mdcore.simulation.study import Study, run_study
from mdcore.simulation.study_options import UNIMPUTED, StudyOptions, method_options


def study(
    frame: Any = None,
    *,
    processes: int = 1,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Study:
    """Remove values from simulated tables, or from samples of `frame`, and measure the methods.

    `options` are those of `mdcore study`. The frame's first column loses values, and is regressed
    on the second. The findings do not depend on the number of `processes`.
    """
    asked = parse_options(StudyOptions, options).resolved()
    imputers = [method_options(name, 1).method for name in asked.methods if name not in UNIMPUTED]
    table = None if frame is None else population_of(without_index(frame))
    if asked.kind == "power" and (table is not None or asked.mechanisms != ["mcar"]):
        raise InputError("The power study simulates its tables and MCAR gaps. Use the kind bhep.")
    if asked.kind in ("bhep", "power") and "auto" in imputers:
        raise InputError("BHEP is calibrated for one method. Name it, in place of auto.")
    return run_study(asked, table, processes, progress)
