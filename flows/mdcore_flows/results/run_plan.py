"""A run's plan, as the ledger keeps it: all that is needed to draw the same fills again."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, is_dataclass, replace
from typing import Any

from mdcore import Imputed, ImputeOptions
from mdcore.backend import (
    Choice,
    Partitioning,
    Structure,
    Together,
    findings,
    parse_options,
    rows_to_keep_together,
    rule_forms,
)

# The only classes that a stored plan can make. The tags and their fields are part of its format.
_RECORDS = {
    "structure": Structure,
    "time": findings.Time,
    "entity": findings.Entity,
    "rule": findings.Rule,
    "dependency": rule_forms.Dependency,
    "product": rule_forms.Product,
    "equation": rule_forms.Equation,
    "formula": rule_forms.Formula,
    "order": rule_forms.Order,
    "condition": rule_forms.Condition,
}
_TAGS = {kind: tag for tag, kind in _RECORDS.items()}


@dataclass(frozen=True)
class ModelAge:
    """What an incremental job's table has seen since its model was fitted."""

    fitted_rows: int
    is_after_drift: bool = False  # Whether drift was the reason for that fit.
    arrivals: int = 0  # New and changed rows.
    unseen_levels: Mapping[str, int] = field(default_factory=dict)  # Rows with one, by column.


@dataclass(frozen=True)
class RunPlan:
    options: ImputeOptions  # Naming the chosen method and the seed.
    settings: Mapping[str, float]
    converged: bool
    structure: Structure
    uses_context: bool
    together: Together  # What the partitions kept whole.
    fences: Mapping[str, Sequence[float]]  # Beyond these, a column's values were left out as wild.
    model_age: ModelAge | None = None

    @classmethod
    def of(cls, imputed: Imputed, choice: Choice, partitioning: Partitioning) -> "RunPlan":
        return cls(
            imputed.options,
            imputed.settings,
            imputed.converged,
            replace(choice.structure, suggestions=()),  # They change no fill.
            choice.uses_context,
            partitioning.cuts.together if partitioning.cuts else Together(),
            choice.fences,
        )

    @property
    def choice(self) -> Choice:
        method, model = self.options.method, self.options.model
        return Choice(method, "", model, None, self.structure, self.uses_context, self.fences)

    def dumps(self) -> str:
        return json.dumps(
            {
                "options": self.options.model_dump(mode="json"),
                "settings": dict(self.settings),
                "converged": self.converged,
                "structure": _encoded(self.structure),
                "uses_context": self.uses_context,
                "batch_grouping": {
                    "groups": dict(self.together.groups),
                    "order": self.together.order,
                },
                "wild_value_limits": dict(self.fences),
                "model_age": self.model_age and asdict(self.model_age),
            }
        )

    @classmethod
    def loads(cls, text: str) -> "RunPlan":
        """A plan of format 1 has only the first three keys."""
        stored = json.loads(text)
        options, settings = parse_options(ImputeOptions, stored["options"]), stored["settings"]
        if "batch_grouping" in stored:
            together = Together(**stored["batch_grouping"])
        elif settings.get("random_batches", True):  # Even if the run had groups.
            together = Together()
        else:
            together = rows_to_keep_together(options)
        structure = _decoded(stored["structure"]) if "structure" in stored else Structure()
        uses_context, fences = (
            stored.get("uses_context", False),
            stored.get("wild_value_limits", {}),
        )
        age = ModelAge(**stored["model_age"]) if stored.get("model_age") else None
        return cls(
            options, settings, stored["converged"], structure, uses_context, together, fences, age
        )


def _encoded(value: Any) -> Any:
    """Unlike a document, this keeps each rule's form, with its factors and tolerance."""
    if is_dataclass(value):
        own = {f.name: _encoded(getattr(value, f.name)) for f in fields(value)}
        return {"record": _TAGS[type(value)], **own}
    if isinstance(value, list | tuple):
        return [_encoded(item) for item in value]
    return value.item() if hasattr(value, "item") else value


def _decoded(value: Any) -> Any:
    if isinstance(value, dict):
        own = {name: _decoded(item) for name, item in value.items()}
        return _RECORDS[own.pop("record")](**own)
    return tuple(map(_decoded, value)) if isinstance(value, list) else value
