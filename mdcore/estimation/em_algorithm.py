"""The EM driver that every model shares (Dempster, Laird and Rubin 1977)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mdcore.numeric.arrays import Floats

_S = TypeVar("_S")


@dataclass(frozen=True)
class EmResult:
    """Where the EM algorithm stopped, as `run_em` returns it.

    Attributes:
        parameters: The last parameters, as an array.
        iterations: How many steps were taken.
        converged: Whether the parameters stopped moving within `max_iterations` steps.
        trace: The log-likelihood that the E-step gave at the start of each step. With correct
            steps it never falls.

    Example:
        The mean of 2, 4 and a gap, where the E-step fills the gap with the current mean:

        >>> import mdcore
        >>> def e_step(mean):
        ...     return 2 + 4 + mean, -((2 - mean) ** 2 + (4 - mean) ** 2) / 2
        >>> result = mdcore.run_em(e_step, lambda total: total / 3, start=0.0)
        >>> isinstance(result, mdcore.EmResult)
        True
        >>> round(float(result.parameters), 4), result.trace[:2]
        (3.0, (-10.0, -2.0))
    """

    parameters: Floats
    iterations: int
    converged: bool
    trace: tuple[float, ...]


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

    `mdcore.run_em` passes its arguments on to this, and describes them.
    """
    current = np.asarray(start, dtype=np.float64)
    trace: list[float] = []
    recent = [current]
    expected = None
    for iteration in range(1, max_iterations + 1):
        statistics, objective = expected or e_step(current)
        trace.append(float(objective))
        following = np.asarray(m_step(statistics), dtype=np.float64)
        if np.max(np.abs(following - current)) <= tolerance:
            return EmResult(following, iteration, True, tuple(trace))
        current, expected = following, None
        if accelerate:
            recent.append(current)
            if len(recent) == 3:
                current, expected = _extrapolate(e_step, recent, objective)
                recent = [] if expected else [current]
    return EmResult(current, max_iterations, False, tuple(trace))


def _extrapolate(
    e_step: Callable[[Floats], tuple[_S, float]], recent: list[Floats], to_beat: float
) -> tuple[Floats, tuple[_S, float] | None]:
    """Jump ahead along the path of the last three estimates (SQUAREM, Varadhan and Roland 2008).

    Returns the new parameters and their E-step. If no jump reaches the likelihood `to_beat`, it
    returns the last estimate and None.
    """
    first, second, third = recent
    move, bend = second - first, third - 2 * second + first
    length = float(np.sqrt(np.sum(move**2) / max(float(np.sum(bend**2)), 1e-300)))
    for stretch in (length, np.sqrt(length)):
        if not 1.2 < stretch < 1e6:
            continue
        jump = first + 2 * stretch * move + stretch**2 * bend
        try:
            expected = e_step(jump)
        except np.linalg.LinAlgError:
            continue
        if expected[1] >= to_beat:
            return jump, expected
    return third, None
