"""Whether a sample bears out an equation, beyond what chance gives."""

from typing import TypeVar

import numpy as np

from mdcore.structure.learning.agreement import allowed_exceptions
from mdcore.structure.learning.features import Feature, Sample
from mdcore.structure.rounding import with_tolerance
from mdcore.structure.rule_forms import Equation, Formula

_F = TypeVar("_F", Equation, Formula)
_MOST_ROWS = 3000
_FEWEST_BY_CHANCE = 10


def borne_out(form: _F, sample: Sample) -> _F | None:
    """The form with its tolerance, if it holds and would not with any one column shuffled."""
    features: list[Feature] = [sample.by_name[name] for name in form.columns]
    known = np.logical_and.reduce([sample.is_fresh, *(f.known for f in features)])
    rows = np.flatnonzero(known)[:_MOST_ROWS]
    if len(rows) < len(features) + 8:
        return None
    cells = {f.name: f.cells.gather(rows) for f in features}
    form = with_tolerance(form, cells)
    broken = int(form.verdicts(cells).broken.sum())
    if broken > allowed_exceptions(len(rows), max(feature.levels for feature in features)):
        return None
    by_chance = sorted(
        int(form.verdicts({**cells, f.name: f.cells.gather(np.roll(rows, 1))}).broken.sum())
        for f in features
    )
    is_clear = by_chance[-2] >= _FEWEST_BY_CHANCE + 20 * broken and by_chance[0] > 2 * broken
    return form if is_clear else None
