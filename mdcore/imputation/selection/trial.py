"""A trial of whole methods: each is run briefly on a sample with hidden cells."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mdcore.data.variables import Variable
from mdcore.events import EventLog
from mdcore.imputation.dispatch import run_method
from mdcore.imputation.holdout.hidden_cells import DRAWS, HiddenCells, Restored, Round
from mdcore.imputation.method_choice import Choice, Trial
from mdcore.imputation.request import Request

_BRIEF = {"m": DRAWS, "sweeps": 3, "burn_in": 30, "thin": 10, "chains": 1, "tolerance": 1e-4}


def hold_trial(
    variables: Sequence[Variable],
    wanted: Sequence[str],
    entrants: Sequence[Choice],
    request: Request,
) -> Trial | None:
    """None if too few cells can be hidden."""
    (rng,), options = request.generators(1), request.options
    # Models with a context take longer to fit.
    is_brief = request.context is not None
    hidden = HiddenCells(variables, wanted, request.context, rng, options.trial, is_brief)
    if not hidden.are_enough:
        return None
    request = replace(request.for_rows(hidden.rows), events=EventLog(), progress=lambda _: None)
    return hidden.trial([(own, partial(_restore, own, request)) for own in entrants])


def _restore(entrant: Choice, request: Request, played: Round) -> Restored:
    sweeps = {"sweeps": 2} if entrant.uses_context else {}  # Such a chain starts well.
    request = replace(
        request,
        options=entrant.applied(request.options).model_copy(update=_BRIEF | sweeps),
        context=request.context if entrant.uses_context else None,
    )
    imputations, restored = run_method(played.variables, request).imputations, {}
    for variable in played.variables:
        if (cells := played.hidden.get(name := variable.name)) is not None:
            places = np.searchsorted(variable.missing, cells)
            restored[name] = np.column_stack([own[name].values[places] for own in imputations])
    return restored
