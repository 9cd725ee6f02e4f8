"""From the draws and the deduced cells to the final fills."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from mdcore.data.columns import Table
from mdcore.imputation.derived import with_derived
from mdcore.imputation.result import Fills, merged_rows
from mdcore.imputation.rules.applicability import emptied
from mdcore.imputation.rules.conflicts import find_conflicts, warn_of_conflicts
from mdcore.imputation.rules.deduction import Deduction, note_deduced
from mdcore.imputation.rules.enforcement import Enforcer, warn_of_overruled_shift
from mdcore.imputation.rules.rule_set import TableRule
from mdcore.numeric.arrays import Ints


def final_fills(
    source: Table,
    rules: Sequence[TableRule],
    deduction: Deduction,
    draws: Mapping[str, Fills],
    enforcer: Enforcer,
) -> tuple[dict[str, Fills], dict[str, Ints]]:
    """The fills, and by a rule's text the rows that break it. `draws` may have derived columns."""
    events, m, lookups = enforcer.events, enforcer.m, []
    fills = {name: cells for name, cells in draws.items() if source.columns[name].is_drawn}
    for system, known in deduction.systems:
        revised, by_imputation = enforcer.enforce(system, known, draws)
        fills |= revised
        lookups.append(by_imputation)
    for name, cells in deduction.fills.items():
        fills[name] = replace(cells, values=cells.values * m).joined(fills.get(name))
        if (source.columns[name].options.shift, source.columns[name].options.scale) != (0, 1):
            warn_of_overruled_shift(name, events)
    # A derived column may need a column that does not apply, and a condition a derived one.
    fills = with_derived(source, emptied(source, fills, events), m, events)
    if source.derived:
        fills = emptied(source, fills, events)
    conflicts = merged_rows(
        find_conflicts(system, own, fills, enforcer.background.is_partial)
        for (system, _), own in zip(deduction.systems, lookups, strict=True)
    )
    note_deduced(fills, rules, events)
    warn_of_conflicts(conflicts, rules, source, events)
    return fills, conflicts
