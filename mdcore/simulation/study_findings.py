"""One combination of a study's options, and what was measured in it."""

from dataclasses import dataclass

import numpy as np

from mdcore.numeric.arrays import Bools, Floats
from mdcore.simulation.study_options import Data, Mechanism


@dataclass(frozen=True)
class Setting:
    data: Data
    correlation: float
    mechanism: Mechanism
    missing: float
    method: str


@dataclass(frozen=True)
class Finding:
    """One measure, averaged over the replications of one setting.

    `error` is the standard error of that average. `replications` counts those that gave a value.
    """

    data: str
    correlation: float | None
    mechanism: str
    missing: float
    method: str
    measure: str
    value: float | None
    error: float | None
    replications: int


def average(setting: Setting, measure: str, outcomes: Floats | Bools) -> Finding:
    found = outcomes[np.isfinite(outcomes)]
    value = float(found.mean()) if len(found) else None
    error = float(found.std(ddof=1) / np.sqrt(len(found))) if len(found) > 1 else None
    return Finding(
        **vars(setting), measure=measure, value=value, error=error, replications=len(found)
    )
