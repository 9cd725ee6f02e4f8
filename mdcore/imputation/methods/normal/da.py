"""Data augmentation under the normal model."""

import numpy as np

from mdcore.data.dataset import Dataset
from mdcore.data.variables import Draw
from mdcore.estimation.normal_model import Normal, Prior, augment, fit_by_em
from mdcore.imputation.methods.markov import run_chains, slow_columns, trace_of
from mdcore.imputation.methods.normal.joint_normal import JointNormal, NormalDraws
from mdcore.imputation.methods.normal.normal_imputer import NormalImputer, merged_pseudo_rows
from mdcore.imputation.request import Outcome, Request
from mdcore.imputation.traits import MethodTraits
from mdcore.numeric.arrays import Floats

_BURN_IN = 200


class DataAugmentation(NormalImputer):
    """Tanner and Wong (1987); Schafer (1997).

    1. Start each chain at the posterior mode.
    2. Alternate drawing the gaps given μ and Σ, and μ and Σ given the completed table.
    3. Keep one imputation after the burn-in, and another every `thin` steps.
    """

    traits = MethodTraits(merges_across_partitions=True)

    def estimate(self, joint: JointNormal, request: Request) -> NormalDraws:
        return _posterior_draws(joint, request, fill_gaps=True)

    def fit_shared(self, dataset: Dataset, request: Request) -> NormalDraws | None:
        if not (totals := merged_pseudo_rows(dataset, request, resamples=0)):
            return None
        joint = JointNormal(dataset.encoding.variables, request, has_noise=True)
        joint.data = totals[0]
        return _posterior_draws(joint, request, fill_gaps=False)


def _posterior_draws(joint: JointNormal, request: Request, fill_gaps: bool) -> NormalDraws:
    options = request.options

    def keep(model: Normal, rng: np.random.Generator) -> dict[str, Draw]:
        return joint.draw(model, rng) if fill_gaps else {}

    def attempt(ridge: float) -> NormalDraws:
        prior = Prior.bayesian(joint.data.width, ridge)
        mode, _ = fit_by_em(joint.data, prior, options.tolerance, options.max_iterations)

        def advance(model: Normal, rng: np.random.Generator) -> tuple[Normal, Floats]:
            following, completed_mean = augment(joint.data, model, ridge, rng)
            return following, np.array([following.mean, completed_mean])

        run = run_chains(mode, advance, keep, request, _BURN_IN, joint.data.rows.size)
        traces, of_fills = (
            tuple(trace_of(v.name, history[..., joint.position(v)]) for v in joint.numbers)
            for history in np.moveaxis(run.history, 2, 0)
        )
        # μ has fresh noise at every step, which can hide fills that hardly move.
        if slow := slow_columns(of_fills, run):
            joint.warn_not_converged(slow, run.remedy)
        outcome = Outcome(run.imputations, joint.models, not slow, traces, run.settings)
        return NormalDraws(outcome, run.states)

    return joint.with_least_ridge(attempt)
