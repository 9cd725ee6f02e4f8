"""What the user says of a table's structure, checked against its columns."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from mdcore.data.columns import Table
from mdcore.data.expressions import Expression
from mdcore.data.ordering import require_sortable
from mdcore.errors import InputError, require_columns
from mdcore.options import StructureOptions
from mdcore.structure.clock import read_clock
from mdcore.structure.rule_forms import Condition, Dependency, Form, Order
from mdcore.structure.rule_text import derivation, parse_rule


@dataclass(frozen=True)
class Declarations:
    """None stands for what is left to be learned."""

    time: tuple[str, ...] | None
    entities: tuple[tuple[str, ...], ...] | None
    forms: tuple[Form, ...]
    ignored_columns: frozenset[str]
    ignored_rules: frozenset[Hashable]  # As `subject_of` gives them.
    derived: tuple[Form, ...]  # What the columns' `derive` options state, where it is numeric.
    derived_from: Mapping[str, frozenset[str]]  # The inputs of each derived column.

    def leaves_open(self, form: Form) -> bool:
        """Whether the rule may be learned: nothing has stated it, and nothing forbids it."""
        subject = subject_of(form)
        if subject in self.ignored_rules or subject in map(subject_of, self.forms):
            return False
        names = set(form.columns)
        return not any(names - self.derived_from.get(name, names) == {name} for name in names)


def subject_of(form: Form) -> Hashable:
    """The same for all ways of writing a rule."""
    if isinstance(form, Dependency):
        return "dependency", frozenset(form.keys), form.column
    if isinstance(form, Order | Condition):
        return "order", frozenset(form.columns)
    return "arithmetic", frozenset(form.columns)


def read_declarations(options: StructureOptions, table: Table) -> Declarations:
    time = None if options.time is None else tuple(dict.fromkeys(options.time))
    if time:
        _require_time(time, table)
    entities = None
    if options.entity is not None:
        entities = tuple(dict.fromkeys(tuple(dict.fromkeys(names)) for names in options.entity))
        for names in entities:
            require_sortable(table.frame, names, "structure.entity")
    forms = [
        form
        for text in options.rules
        for form in parse_rule(text, table, f"The rule {text[:80]!r} in structure.rules")
    ]
    ignored = [text for text in options.ignore if text not in table.columns]
    require_columns(
        [t for t in ignored if not set(t) & set("<=>")], table.columns, "structure.ignore"
    )
    derived = {n: sql for n, column in table.columns.items() if (sql := column.options.derive)}
    return Declarations(
        time,
        entities,
        tuple(dict.fromkeys(forms)),
        frozenset(options.ignore) - set(ignored),
        frozenset(
            subject_of(form)
            for text in ignored
            for form in parse_rule(text, table, f"The rule {text[:80]!r} in structure.ignore")
        ),
        tuple(filter(None, (_stated_by(name, sql, table) for name, sql in derived.items()))),
        {
            n: frozenset(Expression(sql, f"columns.{n}.derive").columns)
            for n, sql in derived.items()
        },
    )


def _stated_by(name: str, sql: str, table: Table) -> Form | None:
    try:
        return derivation(name, sql, table)
    except InputError:  # It is reported where the column is computed.
        return None


def _require_time(names: tuple[str, ...], table: Table) -> None:
    require_sortable(table.frame, names, "structure.time")
    is_seen = all(table.columns[name].usable.any() for name in names)
    if is_seen and read_clock(table, names) is None:
        raise InputError(
            f"structure.time cannot read {', '.join(map(repr, names))} as a time. Name a date, a "
            "timestamp, ISO text or a number; a date and its time of day; or whole-number parts, "
            "the largest first, as [year, month]."
        )
