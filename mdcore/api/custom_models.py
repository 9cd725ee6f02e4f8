"""Fitting a model of your own with the EM driver that the built-in models use."""

from collections.abc import Callable
from typing import TypeVar

from numpy.typing import ArrayLike

from mdcore.estimation import em_algorithm
from mdcore.estimation.em_algorithm import EmResult
from mdcore.numeric.arrays import Floats

_S = TypeVar("_S")


def run_em(
    e_step: Callable[[Floats], tuple[_S, float]],
    m_step: Callable[[_S], ArrayLike],
    start: ArrayLike,
    *,
    tolerance: float = 1e-8,
    max_iterations: int = 2000,
    accelerate: bool = False,
) -> EmResult:
    """Alternate the two steps until no parameter moves by more than `tolerance`.

    `e_step(parameters)` returns the expected sufficient statistics and the observed
    log-likelihood; `m_step(statistics)` returns the next parameters.

    With `accelerate`, every two steps are extrapolated (SQUAREM, Varadhan and Roland 2008). A
    jump is kept only if the likelihood does not fall. Outside the parameter space `e_step` must
    then return minus infinity or raise `numpy.linalg.LinAlgError`.
    """
    return em_algorithm.run_em(
        e_step,
        m_step,
        start,
        tolerance=tolerance,
        max_iterations=max_iterations,
        accelerate=accelerate,
    )
