"""What is known of a table's structure. A profile, a result and a run's plan all hold this."""

from dataclasses import dataclass, field
from typing import Literal

from mdcore.structure.rule_forms import Form

RuleKind = Literal["dependency", "arithmetic", "order", "condition"]
PRIVATE = {"private": True}  # The metadata of a field that no JSON document shows.
_FEWEST_TO_REFUTE = 20


@dataclass(frozen=True)
class Time:
    """The column that says when a row happened, or its whole-number parts, the largest first."""

    columns: tuple[str, ...]
    declared: bool = False
    evidence: str = ""
    step: str | None = None  # In words, as "1 hour". None if the spacing is uneven.
    seasons: tuple[str, ...] = ()  # Some of "day", "week" and "year".
    # The columns that, with the time, tell the rows apart. Empty if the time does so alone, and
    # None if no columns do.
    series: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Entity:
    """The columns whose values say whose a row is."""

    columns: tuple[str, ...]
    declared: bool = False
    evidence: str = ""
    count: int = 0


@dataclass(frozen=True)
class Rule:
    """`checked` rows observe all of its columns, and `broken` of those break it."""

    text: str  # As `structure.rules` takes it.
    kind: RuleKind
    form: Form = field(repr=False, metadata=PRIVATE)
    declared: bool = False
    evidence: str = ""
    checked: int = 0
    broken: int = 0

    @property
    def is_refuted(self) -> bool:
        """A rule that most rows break is a mistake. It is reported, but binds no fill."""
        return self.checked >= _FEWEST_TO_REFUTE and 2 * self.broken > self.checked


@dataclass(frozen=True)
class Suggestion:
    """A column that is empty in all `rows` where a condition holds. It is only suggested."""

    column: str
    not_applicable: str
    rows: int


@dataclass(frozen=True)
class Structure:
    time: Time | None = None
    entities: tuple[Entity, ...] = ()
    rules: tuple[Rule, ...] = ()
    suggestions: tuple[Suggestion, ...] = ()
    learned: bool = False  # Whether the rows were searched for what was not declared.

    def __bool__(self) -> bool:
        return bool(self.time or self.entities or self.rules)
