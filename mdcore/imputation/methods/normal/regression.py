"""Regression imputation, with and without noise."""

from collections.abc import Sequence

import numpy as np

from mdcore.data.variables import Variable
from mdcore.estimation.normal_model import Normal, Prior, fit_by_em
from mdcore.imputation.imputer import Outcome, Request
from mdcore.imputation.methods.normal.joint_normal import JointNormal


def buck(variables: Sequence[Variable], request: Request) -> Outcome:
    """Buck (1960).

    1. Take the means and covariances of the complete rows.
    2. Fill each row's gaps with their regression on its observed values.
    """
    return _from_complete_rows(variables, request, noise=False)


def stochastic(variables: Sequence[Variable], request: Request) -> Outcome:
    """Buck's method, plus normal noise with the residual covariance (Little and Rubin 2019)."""
    return _from_complete_rows(variables, request, noise=True)


def _from_complete_rows(variables: Sequence[Variable], request: Request, noise: bool) -> Outcome:
    joint, options = JointNormal(variables, request, noise), request.options
    complete = joint.values[~np.isnan(joint.values).any(axis=1)]
    has_enough = len(complete) > joint.data.width + 1
    if not has_enough:
        request.events.note(
            "few_complete_rows",
            f"{len(complete):,} complete rows are too few for the regressions, so EM estimated "
            "them from all rows.",
        )

    def attempt(ridge: float) -> Outcome:
        if has_enough:
            centred = complete - complete.mean(axis=0)
            scatter = centred.T @ centred + ridge * np.eye(joint.data.width)
            model = Normal(complete.mean(axis=0), scatter / (len(complete) - 1 + ridge))
        else:
            stopping = options.tolerance, options.max_iterations
            model = fit_by_em(joint.data, Prior.rows_of_noise(ridge), *stopping)[0]
        return Outcome([joint.draw(model, request.generators(1)[0])], joint.models)

    return joint.with_least_ridge(attempt)
