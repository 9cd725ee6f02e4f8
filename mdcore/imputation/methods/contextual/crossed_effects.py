"""The effects of groups that cross a number's main grouping, as products cross customers."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mdcore.imputation.methods.contextual.processes import Normals, Process, ratio_of_effects
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Floats, Ints


@dataclass(frozen=True)
class Effects(Storable, tag="effects"):
    """For each group. Variances are multiples of the regression's unit, and rows are in a track's
    order.
    """

    ratio: float  # The variance between the groups.
    means: Floats
    variances: Floats
    drawn: Floats

    @classmethod
    def unknown(cls) -> "Effects":
        return cls(0.0, np.zeros(0), np.zeros(0), np.zeros(0))

    def on(self, codes: Ints, cells: Floats, otherwise: float = 0.0) -> Floats:
        """One of its arrays for each row."""
        return np.concatenate([[otherwise], cells, [otherwise]]).take(codes + 1, mode="clip")

    def redrawn(
        self, codes: Ints, process: Process, left: Floats, sigma: float, rng: np.random.Generator
    ) -> "Effects":
        """`left` is what the rest of the model leaves, with this one's `drawn` taken off too."""
        pulls, precisions = self._evidence(codes, process, left)
        ratio = ratio_of_effects(pulls / sigma, precisions, rng)
        variances = 1 / (precisions + 1 / ratio)
        means = pulls * variances
        noise = sigma * np.sqrt(variances) * rng.standard_normal(len(means))
        return Effects(ratio, means, variances, means + noise)

    def with_new_groups(
        self, codes: Ints, process: Process, left: Floats, sigma: float, normals: Normals
    ) -> "Effects":
        """Groups that the fit did not have get their effects from their own rows."""
        known = len(self.means)
        numbers = normals()  # Taken in any case, so that no row's later numbers depend on this.
        if codes.max() < known:
            return self
        pulls, precisions = (cells[known:] for cells in self._evidence(codes, process, left))
        variances, noise = 1 / (precisions + 1 / self.ratio), np.zeros(len(pulls))
        noise[codes[codes >= known] - known] = numbers[codes >= known]
        means = pulls * variances
        return replace(
            self,
            means=np.append(self.means, means),
            variances=np.append(self.variances, variances),
            drawn=np.append(self.drawn, means + sigma * np.sqrt(variances) * noise),
        )

    def noise(self, codes: Ints, sigma: float, normals: Normals) -> Floats:
        """Each row's distance from its group's mean effect, in units of sigma."""
        shared = self.on(codes, self.drawn - self.means) / sigma
        return np.where(codes < 0, math.sqrt(self.ratio) * normals(), shared)

    def _evidence(self, codes: Ints, process: Process, left: Floats) -> tuple[Floats, Floats]:
        """Each group's estimate times its precision, and that precision."""
        forecast, count = process.forecast(left), max(int(codes.max()) + 1, 1)
        rows = np.flatnonzero(process.seen & (codes >= 0))
        weights = 1 / forecast.variances[rows]
        precisions = np.bincount(codes[rows], weights, count) - process.overlap(codes, count)
        precisions = np.maximum(precisions, 0)
        pulls = np.bincount(codes[rows], weights * (left - forecast.means)[rows], count)
        return pulls + precisions * self.on(np.arange(count), self.drawn), precisions
