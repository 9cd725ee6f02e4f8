"""The method that was chosen, why, and the scores of the trial that chose it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from mdcore.data.columns import Table
from mdcore.data.wild_values import Fences
from mdcore.events import Event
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
    poorly_fitted: tuple[str, ...] = ()  # Columns whose draws were biased, or too narrow.

    @property
    def label(self) -> str:
        if self.uses_context:
            return f"{self.method} (with context)"
        if self.model == "auto":
            return f"{self.method} (a model for each column)"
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

    def with_quality(self, known: Mapping[str, float]) -> "Trial":
        scored = tuple(replace(own, quality={**own.quality, **known}) for own in self.candidates)
        return replace(self, candidates=scored)


@dataclass(frozen=True)
class Choice:
    method: Method
    reason: str
    model: Model | None = None
    trial: Trial | None = None
    structure: Structure = field(default_factory=Structure)
    uses_context: bool = False  # Whether a row's entities and neighbours in time predict it.
    fences: Fences = field(default_factory=dict)
    trial_is_due: bool = False  # The method holds the trial, once it has chosen each column's form.
    is_automatic: bool = False  # Then mdcore answers for the intervals, and voices its doubts.
    events: tuple[Event, ...] = ()

    def applied(self, options: ImputeOptions) -> ImputeOptions:
        return options.model_copy(update={"method": self.method, "model": self.model})


def with_deduced_columns(trial: Trial | None, source: Table, deduced: Table) -> Trial | None:
    """A column whose every gap the rules fix has a quality of 1."""
    if trial is None:
        return None
    fixed = [name for name, c in source.columns.items() if c.is_filled and c.missing.any()]
    return trial.with_quality({n: 1.0 for n in fixed if not deduced.columns[n].missing.any()})
