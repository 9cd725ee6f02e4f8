"""What the rules change in the models: what predicts what, and what else is modelled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from mdcore.data.columns import Table
from mdcore.imputation.rules.rule_set import TableRule
from mdcore.structure.rule_forms import Equation


def for_models(table: Table, rules: Sequence[TableRule], for_new_rows: bool = False) -> Table:
    """`like` passes all of this on to other rows. New rows may have a gap in any column."""
    table = without_sums_as_predictors(table, rules)

    def is_drawn(name: str) -> bool:
        column = table.columns[name]
        has_gaps = for_new_rows or bool(column.missing.any())
        return column.is_drawn and column.is_modelled and has_gaps

    for rule in rules:
        if rule.derives and (inputs := set(filter(is_drawn, rule.turning))):
            # No line predicts x from what follows its square, so the square is drawn too.
            target = replace(table.columns[rule.derives], guides_inputs=True)
            table = replace(table, columns=table.columns | {target.name: target})
            table = _withholding(table, {target.name: inputs})
        if rule.excuses and (inputs := set(filter(is_drawn, rule.form.columns))):
            # That the column is empty tells about its condition. Its fills tell nothing.
            marked = replace(table.columns[rule.excuses], is_marked=True)
            table = replace(table, columns=table.columns | {marked.name: marked})
            withheld = {name: {rule.excuses} for name in inputs}
            table = _withholding(table, withheld | {rule.excuses: {table.marker(rule.excuses)}})
    return table


def without_sums_as_predictors(table: Table, rules: Sequence[TableRule]) -> Table:
    """A part that is predicted from its sum and the other parts could never move in a chain."""
    sums: dict[str, set[str]] = {}
    for rule in rules:
        if isinstance(form := rule.form, Equation) and form.is_linear and not rule.derives:
            for name in form.inputs:
                sums.setdefault(name, set()).add(form.target)
    return _withholding(table, {name: reachable(name, sums) for name in sums})


def reachable(start: str, links: Mapping[str, set[str]]) -> set[str]:
    """All that the links lead to, in any number of steps, but for the start."""
    found, frontier = {start}, {start}
    while frontier := {after for name in frontier for after in links.get(name, ())} - found:
        found |= frontier
    return found - {start}


def _withholding(table: Table, names: Mapping[str, set[str]]) -> Table:
    changed = {
        name: replace(table.columns[name], withheld=table.columns[name].withheld | own)
        for name, own in names.items()
    }
    return replace(table, columns=table.columns | changed) if changed else table
