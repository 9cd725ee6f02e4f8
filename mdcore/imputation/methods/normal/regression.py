"""Regression imputation, with and without noise."""

import numpy as np

from mdcore.estimation.normal_model import Normal, Prior, fit_by_em
from mdcore.imputation.methods.normal.joint_normal import JointNormal, NormalDraws
from mdcore.imputation.methods.normal.normal_imputer import NormalImputer
from mdcore.imputation.request import Outcome, Request
from mdcore.imputation.traits import MethodTraits
from mdcore.options import ImputeOptions


class BuckRegression(NormalImputer):
    """Buck (1960).

    1. Take the means and covariances of the complete rows.
    2. Fill each row's gaps with their regression on its observed values.
    """

    traits = MethodTraits(is_single=True)

    def has_noise(self, options: ImputeOptions) -> bool:
        return False

    def estimate(self, joint: JointNormal, request: Request) -> NormalDraws:
        options = request.options
        complete = joint.values[~np.isnan(joint.values).any(axis=1)]
        has_enough = len(complete) > joint.data.width + 1
        if not has_enough:
            request.events.note(
                "few_complete_rows",
                f"{len(complete):,} complete rows are too few for the regressions, so EM estimated "
                "them from all rows.",
            )

        def attempt(ridge: float) -> NormalDraws:
            if has_enough:
                centred = complete - complete.mean(axis=0)
                scatter = centred.T @ centred + ridge * np.eye(joint.data.width)
                model = Normal(complete.mean(axis=0), scatter / (len(complete) - 1 + ridge))
            else:
                stopping = options.tolerance, options.max_iterations
                model = fit_by_em(joint.data, Prior.rows_of_noise(ridge), *stopping)[0]
            draws = joint.draw(model, request.generators(1)[0])
            return NormalDraws(Outcome([draws], joint.models), [model])

        return joint.with_least_ridge(attempt)


class StochasticRegression(BuckRegression):
    """Buck's method, plus normal noise with the residual covariance (Little and Rubin 2019)."""

    traits = MethodTraits(is_single=True, adds_noise=True)

    def has_noise(self, options: ImputeOptions) -> bool:
        return True
