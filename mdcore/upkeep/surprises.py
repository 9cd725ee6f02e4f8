"""Signs in new rows that a stored model no longer suits the table."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from mdcore.data.columns import Table, blanked
from mdcore.data.roles import is_text
from mdcore.imputation.context import grouping_columns
from mdcore.imputation.dispatch import table_count
from mdcore.imputation.result import Fills
from mdcore.imputation.rules.domains import comparable
from mdcore.imputation.rules.fitted_rules import named_by
from mdcore.imputation.rules.system import Background
from mdcore.numeric.arrays import evenly_spaced
from mdcore.structure.rule_forms import as_numbers
from mdcore.upkeep.job_model import JobModel

_MOST_ROWS = 4000
_FEWEST_CELLS = 30
_DEVIATIONS = 5.0
# How far a share must be off to matter. A shift of half a residual deviation gives about this.
_SMALLEST_EXCESS = 0.2


def unseen_levels(model: JobModel, table: Table) -> dict[str, int]:
    """By column, the rows with a level that the model lacks. New entities are no surprise."""
    time = model.structure.time
    expected = {name for names in grouping_columns(model.sample, model.structure) for name in names}
    expected |= set(time.columns if time else ())
    counts = {}
    for name, known in model.sample.columns.items():
        has_levels = known.role == "category" or is_text(known.series.dtype)
        if has_levels and known.is_modelled and name not in expected:
            levels = comparable(known.observed).unique().implode()
            counts[name] = int((~comparable(table.columns[name].observed).is_in(levels)).sum())
    return {name: count for name, count in counts.items() if count}


def drifted_columns(model: JobModel, table: Table, gappy: Collection[str]) -> list[str]:
    """Those of `gappy` whose new values are unlike what the model would have drawn for them.

    One observed cell in each row is hidden, and drawn twice. If the model is right, the true value
    is as likely as either draw to be the greatest, the least or the odd one out.
    """
    placing = named_by(replace(model.structure, rules=()))
    names = [n for n, c in model.sample.columns.items() if c.is_drawn and n in gappy]
    # A `shift` or a `scale` moves the draws away from the observed values on purpose.
    options = {name: table.columns[name].options for name in names if name not in placing}
    names = [name for name, own in options.items() if (own.shift, own.scale) == (0, 1)]
    if table_count(model.options) < 2 or not names or table.rows < _FEWEST_CELLS:
        return []
    rows = table.like(table.frame[evenly_spaced(table.rows, _MOST_ROWS)])
    turns = np.random.default_rng(model.options.seed).integers(len(names), size=rows.rows)
    hidden = {name: (turns == j) & rows.columns[name].usable for j, name in enumerate(names)}
    frame = pl.DataFrame(
        [
            blanked(s.alias(""), hidden[s.name]).alias(s.name) if s.name in hidden else s
            for s in rows.frame
        ]
    )
    twice = model.for_two_quick_draws()
    fills = twice.fill(rows.like(frame), Background(tallies=model.content.model.tallies)).fills
    return [
        name
        for name in names
        if name in fills
        and _is_off(
            rows.columns[name].series,
            fills[name].only(hidden[name][fills[name].rows]),
            model.sample.columns[name].role == "category",
        )
    ]


def _is_off(series: pl.Series, fills: Fills, is_category: bool) -> bool:
    true, first, second = (comparable(own) for own in (series.gather(fills.rows), *fills.values))
    if is_category:
        odd = ((first == second) & (true != first)).sum()
        usual = (((true == first) | (true == second)) & (first != second)).sum()
        return _exceeds(int(odd), int(usual), 1 / 3)
    values, draws = as_numbers(true), np.array([as_numbers(first), as_numbers(second)])
    above, below = int((values > draws.max(axis=0)).sum()), int((values < draws.min(axis=0)).sum())
    between = int(((values > draws.min(axis=0)) & (values < draws.max(axis=0))).sum())
    is_shifted = _exceeds(max(above, below), min(above, below), 1 / 2)
    is_distinct = draws[0] != draws[1]
    outside = int(
        (is_distinct & ((values > draws).all(axis=0) | (values < draws).all(axis=0))).sum()
    )
    return is_shifted or _exceeds(outside, between, 2 / 3)


def _exceeds(hits: int, misses: int, expected: float) -> bool:
    if (count := hits + misses) < _FEWEST_CELLS:
        return False
    noise = np.sqrt(expected * (1 - expected) / count)
    return bool(hits / count - expected > max(_SMALLEST_EXCESS, _DEVIATIONS * noise))
