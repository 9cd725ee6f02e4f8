"""Data augmentation under the normal model."""

from collections.abc import Sequence

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.estimation.normal_model import Normal, Prior, augment, fit_by_em
from mdcore.imputation.imputer import Outcome, Request
from mdcore.imputation.methods.markov import run_chains, slow_columns, trace_of
from mdcore.imputation.methods.normal.joint_normal import JointNormal
from mdcore.numeric.arrays import Floats

_BURN_IN = 200


def data_augmentation(variables: Sequence[Variable], request: Request) -> Outcome:
    """Tanner and Wong (1987); Schafer (1997).

    1. Start each chain at the posterior mode.
    2. Alternate drawing the gaps given μ and Σ, and μ and Σ given the completed table.
    3. Keep one imputation after the burn-in, and another every `thin` steps.
    """
    joint = JointNormal(variables, request)
    return joint.under_shared_parameters() if request.shared else posterior_draws(joint, request)


def posterior_draws(joint: JointNormal, request: Request, draw: bool = True) -> Outcome:
    options = request.options

    def keep(model: Normal, rng: np.random.Generator) -> dict[str, Draw]:
        return joint.draw(model, rng) if draw else {}

    def attempt(ridge: float) -> Outcome:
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
        parameters = [{"normal": model.stacked()} for model in run.states]
        return Outcome(
            run.imputations, joint.models, not slow, traces, run.settings, parameters=parameters
        )

    return joint.with_least_ridge(attempt)
