"""Finding a dataset's structure: what was declared, and what its rows show."""

from typing import Literal

from mdcore.data.dataset import Dataset
from mdcore.events import EventLog
from mdcore.options import StructureOptions
from mdcore.structure.declarations import read_declarations
from mdcore.structure.findings import Entity, Rule, Structure, Time
from mdcore.structure.rule_forms import Condition, Dependency, Form, Order
from mdcore.structure.rule_text import as_text
from mdcore.structure.verification import count_all


def find_structure(
    dataset: Dataset, options: StructureOptions, learn_by_default: bool, events: EventLog
) -> Structure:
    """The partitions may be cut in any way. The counts are those of all the rows."""
    declared = read_declarations(options, dataset.sample)
    groups = declared.entities or ()
    counts = count_all(dataset, declared.forms, groups)
    return Structure(
        Time(declared.time, declared=True) if declared.time else None,
        tuple(Entity(g, True, "", n) for g, n in zip(groups, counts.distinct, strict=True)),
        tuple(
            Rule(as_text(form), _kind(form), form, True, "", count.checked, count.broken)
            for form, count in zip(declared.forms, counts.rules, strict=True)
        ),
    )


def _kind(form: Form) -> Literal["dependency", "arithmetic", "order", "condition"]:
    if isinstance(form, Dependency):
        return "dependency"
    if isinstance(form, Order):
        return "order"
    return "condition" if isinstance(form, Condition) else "arithmetic"
