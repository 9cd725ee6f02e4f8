"""Mean, median or mode imputation."""

from collections.abc import Sequence

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.imputation.best_values import modal_level
from mdcore.imputation.imputer import Outcome, Request, incomplete


def central_value(variables: Sequence[Variable], request: Request) -> Outcome:
    """Every gap of a number takes its `statistic`, and every gap of a category its mode."""
    statistic, draws = request.options.statistic, {}
    models: dict[str, str] = {}
    for variable in incomplete(variables):
        name, seen = variable.name, variable.values[variable.observed]
        models[name] = "mode" if variable.is_category else statistic
        if variable.is_category:
            draws[name] = modal_level(variable)
        elif statistic == "mode":
            _, first, counts = np.unique(seen, return_index=True, return_counts=True)
            donors = np.full(len(variable.missing), variable.observed[first[counts.argmax()]])
            draws[name] = Draw(variable.values[donors], donors)
        else:
            centre = seen.mean() if statistic == "mean" else np.median(seen)
            draws[name] = Draw(np.full(len(variable.missing), centre))
    return Outcome([draws], models)
