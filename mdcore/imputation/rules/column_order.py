"""The order in which a row's open cells are settled. Those that come first keep their draws."""

from typing import Literal

from mdcore.imputation.rules.model_inputs import reachable
from mdcore.imputation.rules.system import System
from mdcore.structure.rule_forms import Dependency, Equation, Formula, Order

ColumnOrder = Literal["usual", "fewest values first", "reversed"]


def column_order(system: System, kind: ColumnOrder) -> list[int]:
    """Keys, then what depends on them, then the other free columns; and last what is computed.

    As a rule, the part of a sum that varies most comes last, and so takes the remainder.
    """
    forms = [c.rule.form for c in system.constraints]
    computed = [form for form in forms if isinstance(form, Equation | Formula)]
    sources: dict[str, set[str]] = {}
    for form in forms:
        if isinstance(form, Dependency):
            sources.setdefault(form.column, set()).update(form.keys)
        elif isinstance(form, Equation | Formula):
            sources.setdefault(form.target, set()).update(form.inputs)
    targets = {form.target for form in computed}
    looked_up = {name for form in forms if isinstance(form, Dependency) for name in form.columns}
    curved = [form for form in computed if isinstance(form, Formula) or not form.is_linear]
    multiplied = {name for form in curved for name in form.inputs}
    orders = [form for form in forms if isinstance(form, Order)]
    between = {form.low for form in orders} & {form.high for form in orders}

    def rank(j: int) -> tuple[float, ...]:
        name, domain = system.names[j], system.domains[j]
        before = reachable(name, sources)
        is_computed = not targets.isdisjoint({name, *before})
        stage = (is_computed, name not in looked_up and not before, len(before))
        if kind == "usual":
            return (*stage, name in multiplied, name not in between, domain.spread)
        # A count comes before an amount, which is then solved for at any count.
        return (*stage, name not in multiplied, len(domain.distinct))

    drawn = [j for j, domain in enumerate(system.domains) if domain.column.is_drawn]
    return sorted(drawn, key=rank, reverse=kind == "reversed")
