"""Bootstrap EM under the normal model."""

from collections.abc import Sequence

import numpy as np

from mdcore.imputation.contract import Outcome, Request
from mdcore.imputation.joint_normal import JointNormal
from mdcore.models.normal import Prior, fit_by_em
from mdcore.models.pseudo_rows import compress
from mdcore.numeric.arrays import bootstrap_counts
from mdcore.numeric.threads import in_threads
from mdcore.table.variables import Draw, Variable


def bootstrap_em(variables: Sequence[Variable], request: Request) -> Outcome:
    """Honaker and King (2010). For each imputation:

    1. Resample the rows, and find the maximum-likelihood μ and Σ of the resample by EM.
    2. Draw each row's gaps from their normal distribution given its observed values.

    With `best_value`, the gaps take their conditional means under the estimate itself.
    """
    options = request.options
    joint = JointNormal(variables, request, noise=not options.best_value)

    def attempt(ridge: float) -> Outcome:
        stopping = Prior.rows_of_noise(ridge), options.tolerance, options.max_iterations
        estimate, first = fit_by_em(joint.data, *stopping)
        tick = request.ticker(options.m)

        def impute_once(rng: np.random.Generator) -> tuple[dict[str, Draw], bool]:
            if options.best_value:
                return joint.draw(estimate, rng), True
            resample = compress(joint.values, joint.index, bootstrap_counts(rng, len(joint.values)))
            model, result = fit_by_em(resample, *stopping, start=estimate)
            tick()
            return joint.draw(model, rng), result.converged

        results = in_threads(impute_once, request.generators(), joint.values.size)
        converged = first.converged and all(settled for _, settled in results)
        if not converged:
            joint.warn_not_converged(
                f"EM had not converged after {options.max_iterations:,} iterations.",
                "Raise `max_iterations`",
            )
        settings: dict[str, float] = {"iterations": first.iterations}
        return Outcome([draws for draws, _ in results], joint.models, converged, (), settings)

    return joint.with_least_ridge(attempt)
