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
    """Fit a model of your own by EM, which alternates two steps until the parameters settle.

    The E-step works out what the missing data are expected to be under the current parameters.
    The M-step then estimates new parameters as if those were the real data. An error that
    either step raises reaches the caller, except as `accelerate` describes.

    Args:
        e_step: Takes the parameters as a NumPy array. Returns the expected statistics, in any
            form that `m_step` takes, and the log-likelihood of the observed data.
        m_step: Takes those statistics, and returns the next parameters in the shape of `start`.
        start: The first guess at the parameters: a number or an array.
        tolerance: Stop when no parameter moves by more than this in a step.
        max_iterations: Give up after this many steps. The result's `converged` is then false.
        accelerate: After every two steps, try a jump further in the same direction (SQUAREM,
            Varadhan and Roland 2008), and keep it unless the likelihood falls. A jump may land
            on impossible parameters, for which `e_step` must return a log-likelihood of minus
            infinity or raise `numpy.linalg.LinAlgError`.

    Returns:
        The last parameters, whether they converged, and the log-likelihood at each step.

    Raises:
        ValueError: If `start` is empty, or it or the result of `m_step` is not made of numbers.

    Example:
        Three parts failed after 2, 4 and 6 years, and a fourth still worked after 6. With
        exponential lifetimes, the estimate of the mean is 18 years over 3 failures:

        >>> import math
        >>> import mdcore
        >>> def e_step(mean):
        ...     expected_years = 2 + 4 + 6 + (6 + mean)
        ...     return expected_years, -3 * math.log(mean) - 18 / mean
        >>> result = mdcore.run_em(e_step, lambda years: years / 4, start=1.0)
        >>> round(float(result.parameters), 4), result.converged
        (6.0, True)
    """
    return em_algorithm.run_em(
        e_step,
        m_step,
        start,
        tolerance=tolerance,
        max_iterations=max_iterations,
        accelerate=accelerate,
    )
