"""How noisy a number is around each row. Some series, and some weeks, are calmer than others."""

import math
from dataclasses import dataclass

import numpy as np

from mdcore.imputation.methods.contextual.processes import Process, SeriesPaths
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Floats

_REACHES = (math.inf, 30.0, 3.0)  # In steps: the whole group, and ever nearer rows.
_CLEAR_T = 3.0


@dataclass(frozen=True)
class LocalSpread(Storable, tag="local spread"):
    """A gamma regression of a row's absolute error on those of its companions."""

    typical: float = 1.0  # The mean root of an absolute error. Roots resist a few wild values.
    exponents: Floats | None = None  # None if the noise is the same everywhere.

    @classmethod
    def learnt(cls, process: Process, left: Floats) -> "LocalSpread":
        sizes = _sizes(process, left)
        typical = float(np.sqrt(sizes[process.seen]).mean())
        if typical < 1e-6 or np.count_nonzero(process.seen) < 100:
            return cls()
        design = cls(typical)._design(process, sizes)[process.seen]
        sizes = sizes[process.seen] / sizes[process.seen].mean()
        # Leaving a row out makes the others' mean fall as it rises, which predicts nothing.
        used = np.append(
            True, ((sizes - 1) @ design[:, 1:] > 0) & (design[:, 1:].std(axis=0) > 0.02)
        )
        design, fitted = design[:, used], np.zeros(np.count_nonzero(used))
        inverse = np.linalg.pinv(design.T @ design, hermitian=True)
        for _ in range(12):
            errors = np.minimum(sizes / np.exp(design @ fitted), 8) - 1
            fitted += inverse @ (design.T @ errors)
        deviations = errors.std() * np.sqrt(np.maximum(inverse.diagonal(), 1e-12))
        if not (fitted[1:] > _CLEAR_T * deviations[1:]).any():
            return cls()
        exponents = np.zeros(len(used))
        exponents[used] = fitted[0], *np.clip(fitted[1:], 0, 1.2)
        return cls(typical, exponents)

    def scales(self, process: Process, left: Floats) -> Floats:
        if self.exponents is None:
            return np.ones(len(left))
        design = self._design(process, _sizes(process, left))
        return np.asarray(np.clip(np.exp((design * self.exponents).sum(axis=1)), 0.01, 30))

    def _design(self, process: Process, sizes: Floats) -> Floats:
        roots, columns = np.sqrt(sizes) / self.typical, [np.ones(len(sizes))]
        for reach in _REACHES if isinstance(process, SeriesPaths) else _REACHES[:1]:
            usual = 1 + process.track.nearby_mean(roots - 1, process.seen, reach, 2.0)
            columns.append(2 * np.log(usual))
            roots = roots / usual
        return np.column_stack(columns)


def _sizes(process: Process, left: Floats) -> Floats:
    sizes = np.zeros(len(left))
    sizes[process.seen] = np.abs(process.whitened(np.where(process.seen, left, 0)[:, None])[:, 0])
    return sizes
