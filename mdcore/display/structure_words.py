"""A table's time, entities and rules in plain words."""

from typing import NamedTuple

from mdcore.events import listed
from mdcore.structure.findings import Entity, Rule, Structure, Suggestion, Time
from mdcore.structure.rule_forms import Dependency

_LONGEST_RULE = 100  # In a summary.
_RULE_KINDS = {
    "dependency": "one column fixes another",
    "arithmetic": "one column follows from the others",
    "order": "one column never exceeds the other",
    "condition": "every row must meet this",
}


class Finding(NamedTuple):
    """A line of the table that shows a structure."""

    kind: str
    text: str
    broken: str  # How many of the rows that observe a rule's columns break it.
    evidence: str


class Explained(NamedTuple):
    """A line of the report's table. Rules that say the same of one key share a line."""

    texts: list[str]
    meaning: str
    evidence: str
    is_broken: bool = False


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


def explained(structure: Structure) -> list[Explained]:
    when = structure.time
    lines = [_explained_time(when)] if when else []
    for found in structure.entities:
        some = f" There are {found.count:,}." * bool(found.count)
        meaning = f"An entity: rows that share it belong together.{some}"
        lines.append(Explained([", ".join(found.columns)], meaning, evidence(found)))
    alike: dict[object, list[Rule]] = {}
    for rule in rules_in_order(structure):
        form = rule.form
        if isinstance(form, Dependency) and rule.checked and not rule.broken:
            alike.setdefault((form.keys, rule.declared), []).append(rule)
        else:
            alike[rule.text] = [rule]
    return lines + [_explained_rules(rules) for rules in alike.values()]


def _explained_time(found: Time) -> Explained:
    meaning = "The time."
    if found.step:
        whose = f"Each {' and '.join(found.series)} has" if found.series else "There is"
        meaning += f" {whose} a row every {found.step.removeprefix('1 ')}."
    if found.seasons:
        meaning += f" Values follow a cycle over the {' and the '.join(found.seasons)}."
    return Explained([", ".join(found.columns)], meaning, evidence(found))


def _explained_rules(rules: list[Rule]) -> Explained:
    first, texts = rules[0], [rule.text for rule in rules]
    meaning, words = f"A rule: {_RULE_KINDS[first.kind]}.", evidence(first)
    if isinstance(first.form, Dependency):
        fixed = listed(rule.form.columns[-1] for rule in rules)
        meaning = f"A rule: rows with the same {' and '.join(first.form.keys)} agree on {fixed}."
        if first.checked and not first.broken:
            origin = "Declared" if first.declared else "Learned"
            words = f"{origin}: no row breaks {'these' if rules[1:] else 'it'}."
    if first.broken:
        words += f" Broken in {broken(first)} observed rows."
    return Explained(texts, meaning, words, bool(first.broken))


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
