"""Measuring the methods on tables whose true values are known."""

from collections.abc import Callable
from typing import Any

from mdcore.data.frames import without_index
from mdcore.errors import InputError
from mdcore.options import parse_options
from mdcore.simulation.designs import DESIGNS
from mdcore.simulation.populations import population_of
from mdcore.simulation.short_forms import method_options
from mdcore.simulation.study import Study, run_study
from mdcore.simulation.study_options import UNIMPUTED, StudyOptions


def study(
    frame: Any = None,
    *,
    processes: int = 1,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Study:
    """Measure how well methods work, by removing values from tables whose truth is known.

    Each replication makes a complete table with columns y and x, removes values and applies a
    method. The designs `"several"`, `"mixed"`, `"heavy_tails"`, `"zeros"` and `"interaction"` have
    gaps in several columns, and measure a mean, a share, a slope and an interaction.

    Every combination of the options that are lists is measured. The defaults run
    thousands of replications, so start with a small `replications`.

    Args:
        frame: A table of your own to sample from, with replacement, in place of simulated ones.
            Only its complete rows are used, and it needs 20. Its first column is y, which loses
            values, and its second is x; both must be numbers or booleans. Others help to impute.
        processes: How many processes share the combinations. The findings do not depend on it.
            Above 1, a script must call this under `if __name__ == "__main__":`.
        progress: Called after each combination with the share that is done, up to 1.
        **options: The flags of `mdcore study`, whose defaults depend on `kind`.
            `kind` is `"coverage"` (the default: how biased y's mean and its slope on x are, and
            how often their intervals hold the truth), `"little"` or `"bhep"` (how often that
            test rejects), or `"power"` (how often calibrated BHEP detects data that are not
            normal). The lists are `methods` (such as `"em"` or `"knn:3"`, `"complete_case"` to
            drop rows with gaps, and `"full"` for no gaps), `data` (the distributions to
            simulate), `correlations` (of x and y), `missing` (the shares to remove) and
            `mechanisms` (`"mcar"` for gaps at random, `"mar"` and `"strong_mar"` for gaps that
            depend on x, and `"mnar"` for gaps that depend on y). The single values are `rows`,
            `replications`, `m`, `batch_rows`, `simulations` and `seed`.

    Returns:
        A finding for each combination and measure. `to_frame()` gives them as a table.

    Raises:
        InputError: If an option or a method is unknown or invalid; `frame` is not a table, has
            too few complete rows or does not start with two numbers; `"power"` is given a
            `frame` or a mechanism other than `"mcar"`; or `"bhep"` or `"power"` is given the
            method `"auto"`; or a design is given to a kind other than `"coverage"`.

    Example:
        When the gaps in y depend on x, filling them with the mean gives 95% intervals that miss
        the true mean every time:

        >>> import mdcore
        >>> found = mdcore.study(methods="mean", mechanisms="strong_mar", rows=2000, replications=5)
        >>> {f.measure: f.value for f in found.findings}["mean_coverage"]
        0.0
    """
    asked = parse_options(StudyOptions, options).resolved()
    imputers = [method_options(name, 1).method for name in asked.methods if name not in UNIMPUTED]
    table = None if frame is None else population_of(without_index(frame))
    if asked.kind == "power" and (table is not None or asked.mechanisms != ["mcar"]):
        raise InputError("The power study simulates its tables and MCAR gaps. Use the kind bhep.")
    if asked.kind != "coverage" and (designs := [name for name in asked.data if name in DESIGNS]):
        raise InputError(f"{designs[0]} is a design for the kind coverage. Choose other `data`.")
    if asked.kind in ("bhep", "power") and "auto" in imputers:
        raise InputError("BHEP is calibrated for one method. Name it, in place of auto.")
    return run_study(asked, table, processes, progress)
