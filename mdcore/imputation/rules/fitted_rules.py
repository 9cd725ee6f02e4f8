"""What a saved model keeps of its table's rules."""

from dataclasses import replace

import polars as pl

from mdcore.data.columns import Table, blanked
from mdcore.imputation.rules.deduction import deduce
from mdcore.imputation.rules.rule_set import rules_of
from mdcore.imputation.rules.system import Background, Tallies
from mdcore.imputation.rules.tallies import commonest, tally_of, with_new_keys
from mdcore.structure.findings import Structure
from mdcore.structure.rule_forms import Dependency


def deduced_rows(table: Table, structure: Structure) -> tuple[Table, Tallies]:
    """The table to fit on, and the value of each key in any of its rows.

    The model's file holds only the frame, so a deduced cell that is unfit to learn from is blank.
    """
    deduction = deduce(table, rules_of(table, structure), Background())
    deduced = deduction.table
    forms = [rule.form for rule in structure.rules if isinstance(rule.form, Dependency)]
    tallies = {
        form: with_new_keys(commonest(tally_of(table, form)), commonest(tally_of(deduced, form)))
        for form in forms
    }
    if not deduction.fills:
        return table, tallies
    series = [
        blanked(c.series, table.columns[name].missing & ~c.usable).alias(name)
        if name in deduction.fills
        else table.frame[name]
        for name, c in deduced.columns.items()
    ]
    return replace(table.like(pl.DataFrame(series)), events=table.events), tallies


def named_by(structure: Structure) -> set[str]:
    names = {name for rule in structure.rules for name in rule.form.columns}
    names |= {name for entity in structure.entities for name in entity.columns}
    if time := structure.time:
        names |= {*time.columns, *(time.series or ())}
    return names
