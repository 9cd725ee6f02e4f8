"""The method that was chosen, why, and the scores of the trial that chose it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mdcore.options import ImputeOptions, Method, Model
from mdcore.structure.findings import Structure


@dataclass(frozen=True)
class Candidate:
    """`score` is the fair score as a share of that of a draw from the column's observed values.

    `error` is the standard error of its distance from the best. `quality` is 1 − that share by
    column: 0 is no better than such a draw, and 1 is exact. `coverage` is how often a hidden
    number lay inside the range of its draws.
    """

    method: Method
    model: Model | None
    score: float
    error: float
    coverage: float | None
    quality: Mapping[str, float]
    uses_context: bool = False

    @property
    def label(self) -> str:
        if self.uses_context:
            return f"{self.method} (with context)"
        return f"{self.method} ({self.model})" if self.model else self.method


@dataclass(frozen=True)
class Trial:
    """`cells` were hidden among `rows`. Right draws have a coverage of `nominal`."""

    candidates: tuple[Candidate, ...]
    rows: int
    cells: int
    nominal: float
    chosen: int = 0

    @property
    def quality(self) -> Mapping[str, float]:
        return self.candidates[self.chosen].quality


@dataclass(frozen=True)
class Choice:
    method: Method
    reason: str
    model: Model | None = None
    trial: Trial | None = None
    structure: Structure = field(default_factory=Structure)
    uses_context: bool = False  # Whether a row's entities and neighbours in time predict it.

    def applied(self, options: ImputeOptions) -> ImputeOptions:
        return options.model_copy(update={"method": self.method, "model": self.model})
