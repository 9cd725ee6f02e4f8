"""Telling an attribute that changes in time from a dependency with a few mistakes."""

import numpy as np

from mdcore.structure.clock import read_clock
from mdcore.structure.findings import Time
from mdcore.structure.learning.group_codes import combined, first_rows
from mdcore.structure.learning.key_graph import KeyGraph
from mdcore.structure.rule_forms import Dependency

_MOST_SWITCHES = 0.8  # As a share of those that scattered exceptions would make.
_SHUFFLES = 200
_LEVEL = 0.02


def changes_in_time(form: Dependency, graph: KeyGraph, time: Time | None) -> bool:
    """Whether the keys with several values switch between them less often than by chance."""
    sample = graph.sample
    if len(form.keys) == 1:
        sample = graph.sample_for(sample.by_name[form.keys[0]])
    if time is None or (clock := read_clock(sample.table, time.columns)) is None:
        return False
    keys, cells = sample.codes(form.keys), sample.codes(form.columns)
    moments = np.where(np.isnan(clock.points), -1, np.unique(clock.points, return_inverse=True)[1])
    # A mistake that is repeated at one moment, as in the lines of an order, is no run.
    rows = np.sort(first_rows(combined([cells, moments], sample.rows)))
    values_of_key = np.bincount(keys[rows][first_rows(cells[rows])])
    rows = rows[values_of_key[keys[rows]] > 1]
    rows = rows[np.lexsort((moments[rows], keys[rows]))]
    keys, cells = keys[rows], cells[rows]
    alike, lengths = np.bincount(cells)[cells], np.bincount(keys)[keys]
    if np.count_nonzero(2 * alike <= lengths) < 2:  # A lone exception makes no pattern.
        return False
    is_pair = np.diff(keys) == 0
    switches = np.count_nonzero(np.diff(cells)[is_pair])
    if switches > _MOST_SWITCHES * np.sum(1 - alike / lengths):
        return False
    rng = np.random.default_rng(0)
    shuffled = (cells[np.argsort(keys + rng.random(len(keys)))] for _ in range(_SHUFFLES))
    as_few = sum(np.count_nonzero(np.diff(own)[is_pair]) <= switches for own in shuffled)
    return bool(as_few < _LEVEL * _SHUFFLES)
