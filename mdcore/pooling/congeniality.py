"""Warnings for an analysis that asks more than the imputation model knew (Meng 1994)."""

from collections.abc import Sequence

from mdcore.data.columns import Column
from mdcore.events import EventLog, listed
from mdcore.imputation.methods import METHODS, MODEL_TRAITS
from mdcore.imputation.result import Imputed
from mdcore.pooling.cluster_keys import entities_of
from mdcore.structure.findings import Structure


def warn_if_uncongenial(
    imputed: Imputed, columns: Sequence[Column], interactions: Sequence[str], events: EventLog
) -> None:
    # A column whose every fill was deduced owes nothing to a model.
    models = {c.name: c.model for c in imputed.columns if c.filled > c.deduced}
    structure = imputed.structure
    context = {name for names in entities_of(structure) for name in names}
    context.update(structure.time.columns if structure.time else ())
    groups = {*imputed.options.by, *imputed.options.classes}
    for target in (column for column in columns if column.name in models and column.is_drawn):
        name, options = target.name, target.options
        traits = MODEL_TRAITS[models[name] or "constant"]
        # Donor classes take the place of predictors.
        is_blind = not traits.uses_predictors or bool(
            imputed.options.classes and METHODS[imputed.method].traits.uses_classes
        )
        used = groups | _tied_by_rules(structure, name)
        if not is_blind:
            used |= context - set(options.exclude)
        lacked = [
            other.name
            for other in columns
            if other is not target
            and other.name not in used
            and other.role != "derived"
            and (
                is_blind
                or not other.is_modelled
                or other.name in options.exclude
                or (options.predictors is not None and other.name not in options.predictors)
            )
        ]
        if lacked:
            events.warn(
                "not_in_imputation_model",
                f"{name} was filled without {listed(lacked)}, so the analysis understates how "
                "they are related. Give those a role that predicts, and a method that uses it.",
                name,
            )
        unmodelled = [term for term in interactions if not groups & set(term.split(":"))]
        if unmodelled and not traits.finds_interactions:
            events.warn(
                "interaction_not_imputed",
                f"The model that filled {name} lacks {listed(unmodelled)}, which is therefore "
                "biased toward 0. Impute `by` the category in it, or use `model: auto`.",
                name,
            )


def _tied_by_rules(structure: Structure, name: str) -> set[str]:
    """The columns of the rules that can fix this one. An order or a condition only bounds it."""
    rules = (rule for rule in structure.rules if rule.kind in ("dependency", "arithmetic"))
    return {other for rule in rules if name in rule.form.columns for other in rule.form.columns}
