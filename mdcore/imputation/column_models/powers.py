"""Modelling a number as it is, by its square root or by its logarithm."""

from dataclasses import dataclass

import numpy as np

from mdcore.data.variables import Variable
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Floats

POWERS = (1.0, 0.5, 0.0)
_FREE_GROWTH = 0.4  # As a logarithm. Further above the largest value, a fill grows only slowly.


@dataclass(frozen=True)
class Power(Storable, tag="power"):
    """From a variable's values to standardised powers of their distance from `floor`."""

    exponent: float = 1.0  # 0 stands for the logarithm.
    floor: float = 0.0
    smallest: float = 0.0  # A distance below this counts as this.
    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, variable: Variable, exponent: float) -> "Power | None":
        """None unless it is a plain quantity without negative values."""
        if exponent == 1:
            return cls()
        if variable.is_category or variable.is_time or variable.options.transform:
            return None
        zero = -variable.centre / variable.scale
        distances = variable.values[variable.observed] - zero
        is_positive = distances > 1e-9 * max(abs(zero), 1)
        # Far from zero, every power is nearly a straight line.
        if not is_positive.any() or distances.min() < -1e-9 * abs(zero) or zero < -50:
            return None
        offset = 0.0
        if not (exponent or is_positive.all()):
            offset = float(np.quantile(distances[is_positive], 0.05))
        plain = cls(exponent, zero - offset, 0.0 if exponent else (distances.min() + offset) / 2)
        bent = plain.forward(variable.values[variable.observed])
        return cls(exponent, plain.floor, plain.smallest, float(bent.mean()), bent.std() or 1.0)

    def forward(self, values: Floats) -> Floats:
        if self.exponent == 1:
            return values
        distances = np.maximum(values - self.floor, self.smallest)
        return ((np.sqrt(distances) if self.exponent else np.log(distances)) - self.centre) / (
            self.scale
        )

    def backward(self, bent: Floats) -> Floats:
        if self.exponent == 1:
            return bent
        bent = bent * self.scale + self.centre
        distances = np.maximum(bent, 0) ** 2 if self.exponent else np.exp(np.minimum(bent, 300))
        return np.asarray(distances + self.floor)

    def restrained(self, bent: Floats, largest: Floats | float) -> Floats:
        """A wide draw of a logarithm would be a wild value. `largest` is under this power."""
        if self.exponent:
            return bent
        beyond = np.maximum((bent - largest) * self.scale - _FREE_GROWTH, 0)
        return np.asarray(bent - (beyond - np.log1p(beyond)) / self.scale)

    def log_slope(self, values: Floats) -> float:
        """The mean logarithm of the slope, by which errors on two scales can be compared."""
        if self.exponent == 1:
            return 0.0
        distances = values - self.floor
        # The square root is infinitely steep at 0.
        distances = np.maximum(distances, np.quantile(distances[distances > 1e-9], 0.05) / 4)
        slopes = 0.5 / np.sqrt(distances) if self.exponent else 1 / distances
        return float(np.log(slopes / self.scale).mean())
