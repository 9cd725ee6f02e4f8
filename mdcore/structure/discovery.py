"""Finding a dataset's structure: what was declared, and what its rows show."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mdcore.data.columns import Table
from mdcore.data.dataset import Dataset
from mdcore.events import EventLog
from mdcore.numeric.threads import single_threaded_blas
from mdcore.options import StructureOptions
from mdcore.structure.cells import cells_of
from mdcore.structure.declarations import Declarations, read_declarations
from mdcore.structure.findings import Rule, RuleKind, Structure, Suggestion
from mdcore.structure.learning.candidates import search
from mdcore.structure.rounding import with_tolerance
from mdcore.structure.rule_forms import Condition, Dependency, Equation, Form, Formula, Order
from mdcore.structure.rule_text import as_text, quoted
from mdcore.structure.verification import Count, count_all, most_exceptions


def find_structure(
    dataset: Dataset, options: StructureOptions, learn_by_default: bool, events: EventLog
) -> Structure:
    """The partitions may be cut in any way. The counts are those of all the rows."""
    declared = read_declarations(options, dataset.sample)
    learns = learn_by_default if options.learn is None else options.learn
    structure = _verified(dataset, declared, learns, events)
    _warn_of_broken(structure.rules, events)
    return structure


def _verified(
    dataset: Dataset, declared: Declarations, learns: bool, events: EventLog
) -> Structure:
    # Values near the limits of a float overflow, and then fail the test that they were in.
    with single_threaded_blas(), np.errstate(over="ignore", invalid="ignore"):
        found = search(dataset, declared, learns, events)
    forms = [*declared.forms, *(_as_if_declared(form, dataset.sample) for form in found.forms)]
    probes = [
        Condition(sql)
        for name, condition in found.empty_conditions
        for sql in (f"NOT ({condition})", f"NOT ({condition}) OR {quoted(name)} IS NULL")
    ]
    counts = count_all(dataset, [*forms, *probes], [entity.columns for entity in found.entities])
    rules = [
        Rule(as_text(form), _kind(form), form, is_declared, _evidence(form, count), *count[:2])
        for j, (form, count) in enumerate(zip(forms, counts.rules, strict=False))
        if (is_declared := j < len(declared.forms))
        or count.broken <= most_exceptions(count.checked)
    ]
    if learns and (refuted := {rule.form for rule in rules if rule.is_refuted}):
        # A mistaken rule must not keep the right one among its columns from being learned.
        sound = tuple(form for form in declared.forms if form not in refuted)
        again = _verified(dataset, replace(declared, forms=sound), learns, events)
        learned = (rule for rule in again.rules if not rule.declared)
        return replace(again, rules=(*rules[: len(declared.forms)], *learned))
    return Structure(
        found.time,
        tuple(replace(e, count=n) for e, n in zip(found.entities, counts.distinct, strict=True)),
        tuple(rules),
        tuple(_suggestions(found.empty_conditions, counts.rules[len(forms) :], events)),
        learns,
    )


def _as_if_declared(form: Form, table: Table) -> Form:
    """With the tolerance that its text would get, so that writing it out changes nothing."""
    if isinstance(form, Equation):
        return with_tolerance(form, cells_of(table, form.columns))
    return (
        with_tolerance(form, cells_of(table, form.columns)) if isinstance(form, Formula) else form
    )


def _kind(form: Form) -> RuleKind:
    if isinstance(form, Dependency):
        return "dependency"
    if isinstance(form, Order):
        return "order"
    return "condition" if isinstance(form, Condition) else "arithmetic"


def _evidence(form: Form, count: Count) -> str:
    if not count.checked:
        return "no row has all its columns"
    if isinstance(form, Dependency):
        agreeing, repeats = count.comparable - count.broken, count.comparable
        return (
            f"{agreeing:,} of {repeats:,} repeats of a key agree" if repeats else "no key repeats"
        )
    share = math.floor(1000 * (1 - count.broken / count.checked)) / 1000
    rows = f"{share:.1%} of the rows" if count.broken else "every row"
    tolerance = form.tolerance if isinstance(form, Equation | Formula) else 0
    within = f", to within {tolerance:.2g}" if tolerance > 1e-6 else ""
    return f"holds in {rows}{within}"


def _warn_of_broken(rules: Sequence[Rule], events: EventLog) -> None:
    """A log keeps one event for each column, so the rules on a column share theirs."""
    sentences = defaultdict(list)
    for rule in rules:
        if rule.broken:
            form, origin = rule.form, "declared" if rule.declared else "learned"
            sentences[form.column if isinstance(form, Dependency) else form.columns[0]].append(
                f"The {origin} rule {rule.text} is broken in {rule.broken:,} of "
                f"{rule.checked:,} observed rows."
                + " That is most of them, so no fill follows it: correct or remove it."
                * rule.is_refuted
            )
    for name, own in sentences.items():
        events.warn("rule_broken", f"{' '.join(own)} Their values are kept as they are.", name)


def _suggestions(
    conditions: Sequence[tuple[str, str]], counts: Sequence[Count], events: EventLog
) -> Iterator[Suggestion]:
    """For each condition, `counts` has the rows that meet it, then those of them with a value."""
    for (name, sql), meeting, filled in zip(conditions, counts[::2], counts[1::2], strict=True):
        if not filled.broken:
            events.warn(
                "maybe_not_applicable",
                f"{name} is empty in all {meeting.broken:,} rows where {sql}. That may be an "
                "outage, so they count as gaps. If it does not apply there, give that condition "
                "as its `not_applicable`. Until then, fills may contradict this pattern.",
                name,
            )
            yield Suggestion(name, sql, meeting.broken)
