"""Bootstrap EM under the normal model."""

from collections.abc import Callable

import numpy as np

from mdcore.data.dataset import Dataset
from mdcore.data.variables import Draw
from mdcore.estimation.normal_model import Normal, Prior, fit_by_em
from mdcore.estimation.pseudo_rows import PseudoRows
from mdcore.imputation.methods.normal.joint_normal import JointNormal, NormalDraws
from mdcore.imputation.methods.normal.normal_imputer import NormalImputer, merged_pseudo_rows
from mdcore.imputation.request import Outcome, Request
from mdcore.imputation.traits import MethodTraits
from mdcore.numeric.arrays import bootstrap_counts
from mdcore.numeric.threads import in_threads
from mdcore.options import ImputeOptions


class BootstrapEm(NormalImputer):
    """Honaker and King (2010). For each imputation:

    1. Resample the rows, and find the maximum-likelihood μ and Σ of the resample by EM.
    2. Draw each row's gaps from their normal distribution given its observed values.

    With `best_value`, the gaps take their conditional means under the estimate itself.
    """

    traits = MethodTraits(merges_across_partitions=True, estimates_best_value=True)

    def has_noise(self, options: ImputeOptions) -> bool:
        return not options.best_value

    def estimate(self, joint: JointNormal, request: Request) -> NormalDraws:
        def resample(_: int, rng: np.random.Generator) -> PseudoRows:
            return joint.compressed(bootstrap_counts(rng, len(joint.values)))

        return _bootstrap_estimates(joint, request, resample, fill_gaps=True)

    def fit_shared(self, dataset: Dataset, request: Request) -> NormalDraws | None:
        if not (totals := merged_pseudo_rows(dataset, request, request.options.m)):
            return None
        joint = JointNormal(dataset.encoding.variables, request, has_noise=True)
        joint.data, *resamples = totals
        return _bootstrap_estimates(joint, request, lambda k, _: resamples[k], fill_gaps=False)


def _bootstrap_estimates(
    joint: JointNormal,
    request: Request,
    resample: Callable[[int, np.random.Generator], PseudoRows],
    fill_gaps: bool,
) -> NormalDraws:
    options = request.options

    def attempt(ridge: float) -> NormalDraws:
        stopping = Prior.rows_of_noise(ridge), options.tolerance, options.max_iterations
        estimate, first = fit_by_em(joint.data, *stopping)
        tick = request.ticker(options.m)

        def impute_once(k: int, rng: np.random.Generator) -> tuple[Normal, dict[str, Draw], bool]:
            model, result = estimate, first
            if not options.best_value:
                model, result = fit_by_em(resample(k, rng), *stopping, start=estimate)
            tick()
            return model, joint.draw(model, rng) if fill_gaps else {}, result.converged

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
        return NormalDraws(Outcome(list(draws), joint.models, converged, (), settings), models)

    return joint.with_least_ridge(attempt)
