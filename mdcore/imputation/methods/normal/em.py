"""Bootstrap EM under the normal model."""

from collections.abc import Callable, Sequence

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.estimation.normal_model import Normal, Prior, fit_by_em
from mdcore.estimation.pseudo_rows import PseudoRows, compress
from mdcore.imputation.imputer import Outcome, Request
from mdcore.imputation.methods.normal.joint_normal import JointNormal
from mdcore.numeric.arrays import bootstrap_counts
from mdcore.numeric.threads import in_threads


def bootstrap_em(variables: Sequence[Variable], request: Request) -> Outcome:
    """Honaker and King (2010). For each imputation:

    1. Resample the rows, and find the maximum-likelihood μ and Σ of the resample by EM.
    2. Draw each row's gaps from their normal distribution given its observed values.

    With `best_value`, the gaps take their conditional means under the estimate itself.
    """
    joint = JointNormal(variables, request, noise=not request.options.best_value)
    if request.shared:
        return joint.under_shared_parameters()

    def resample(_: int, rng: np.random.Generator) -> PseudoRows:
        return compress(joint.values, joint.index, bootstrap_counts(rng, len(joint.values)))

    return bootstrap_estimates(joint, request, resample)


def bootstrap_estimates(
    joint: JointNormal,
    request: Request,
    resample: Callable[[int, np.random.Generator], PseudoRows],
    draw: bool = True,
) -> Outcome:
    options = request.options

    def attempt(ridge: float) -> Outcome:
        stopping = Prior.rows_of_noise(ridge), options.tolerance, options.max_iterations
        estimate, first = fit_by_em(joint.data, *stopping)
        tick = request.ticker(options.m)

        def impute_once(k: int, rng: np.random.Generator) -> tuple[Normal, dict[str, Draw], bool]:
            model, result = estimate, first
            if not options.best_value:
                model, result = fit_by_em(resample(k, rng), *stopping, start=estimate)
            tick()
            return model, joint.draw(model, rng) if draw else {}, result.converged

        streams = list(enumerate(request.generators()))
        models, draws, settled = zip(
            *in_threads(lambda pair: impute_once(*pair), streams, joint.values.size), strict=True
        )
        if not (converged := first.converged and all(settled)):
            joint.warn_not_converged(
                f"EM had not converged after {options.max_iterations:,} iterations.",
                "Raise `max_iterations`",
            )
        settings: dict[str, float] = {"iterations": first.iterations}
        parameters = [{"normal": model.stacked()} for model in models]
        return Outcome(list(draws), joint.models, converged, (), settings, parameters=parameters)

    return joint.with_least_ridge(attempt)
