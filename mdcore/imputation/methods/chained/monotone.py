"""One pass of column models, for a monotone pattern."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Variable
from mdcore.imputation.column_models.visit import Visit
from mdcore.imputation.methods.chained.mice import Mice, run_chains_once
from mdcore.imputation.methods.chained.planning import Planner
from mdcore.imputation.methods.chained.tailoring import ChainPlan, tailored
from mdcore.imputation.request import Outcome, Request, incomplete


class Monotone(Mice):
    """Rubin (1987). From the best observed column to the least:

    1. Fit the column's model on the complete and the earlier columns, all observed where it is.
    2. Draw its gaps, given their values and fills. No iteration is needed.

    Partitions and new rows may have any pattern, so they are filled as by `mice`.
    """

    def _run(
        self, variables: Sequence[Variable], request: Request
    ) -> tuple[Outcome, Sequence[Visit]]:
        if request.shared:
            return super()._run(variables, request)
        order = sorted(incomplete(variables), key=lambda variable: len(variable.missing))
        for earlier, later in pairwise(order):
            if stray := np.count_nonzero(earlier.mask & ~later.mask):
                request.events.warn(
                    "not_monotone",
                    f"The pattern is not monotone: {stray:,} rows have {later.name} but not "
                    f"{earlier.name}. The gaps were filled as `method: mice` does.",
                )
                return super()._run(variables, request)
        design, complete = Design(variables), [v for v in variables if not len(v.missing)]
        planner = Planner(design, request)
        visits = [planner.visit(v, [*complete, *order[:j]]) for j, v in enumerate(order)]
        # These forms lack the later columns, so they would not serve new rows.
        return run_chains_once(tailored(ChainPlan(design, visits), request), 1, request)[0], ()
