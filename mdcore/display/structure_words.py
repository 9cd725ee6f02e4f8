"""A table's time, entities and rules in plain words."""

from typing import NamedTuple

from mdcore.events import listed
from mdcore.structure.findings import Entity, Rule, Structure, Suggestion, Time

_LONGEST_RULE = 60  # In a summary.


class Finding(NamedTuple):
    """A line of the table that shows a structure."""

    kind: str
    text: str
    broken: str  # How many of the rows that observe a rule's columns break it.
    evidence: str


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def evidence(found: Time | Entity | Rule) -> str:
    origin = "Declared" if found.declared else "Learned"
    return f"{origin}: {found.evidence.rstrip('.')}." if found.evidence else f"{origin}."


def broken(rule: Rule) -> str:
    return f"{rule.broken:,} of {rule.checked:,}"


def time(found: Time) -> str:
    details = [f"every {found.step.removeprefix('1 ')}"] if found.step else []
    details += [f"seasons: {', '.join(found.seasons)}"] * bool(found.seasons)
    return ", ".join(found.columns) + f" ({'; '.join(details)})" * bool(details)


def entity(found: Entity) -> str:
    return ", ".join(found.columns) + f" ({found.count:,})" * bool(found.count)


def rules_in_order(structure: Structure) -> list[Rule]:
    """Those that a cut list must not lose come first."""
    return sorted(structure.rules, key=lambda rule: (not rule.declared, not rule.broken))


def findings(structure: Structure) -> list[Finding]:
    when = structure.time
    return [
        *([Finding("time", time(when), "", evidence(when))] if when else []),
        *(Finding("entity", entity(e), "", evidence(e)) for e in structure.entities),
        *(Finding(r.kind, r.text, broken(r), evidence(r)) for r in rules_in_order(structure)),
    ]


def suggestion(found: Suggestion) -> str:
    return (
        f"{found.column} is empty in all {counted(found.rows, 'row')} where "
        f"{found.not_applicable}. If it does not apply there, give that as its `not_applicable`."
    )


def nothing_found(structure: Structure) -> str:
    if structure.learned:
        return "No time, entity or rule was found, so the rows count as independent."
    return "No time, entity or rule was declared, and none was searched for."


def summary(structure: Structure) -> list[str]:
    """A line on the time and the entities, and one on the rules. Long lists are cut."""
    context = [f"Time: {time(structure.time)}."] if structure.time else []
    if entities := structure.entities:
        named = listed(map(entity, entities), 3, "; ")
        context.append(f"{'Entities' if entities[1:] else 'Entity'}: {named}.")
    lines = [" ".join(context)] * bool(context)
    if rules := rules_in_order(structure):
        named = listed((_shortened(rule.text) for rule in rules), 3, "; ")
        count = sum(rule.broken > 0 for rule in rules)
        which = f"{count:,} of them" if rules[1:] else "it"
        lines.append(
            f"{counted(len(rules), 'rule')}: {named}."
            + f" Observed rows break {which}." * bool(count)
        )
    return lines


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_RULE else f"{text[: _LONGEST_RULE - 4]} ..."
