"""Warnings for an analysis that asks more than the imputation model knew (Meng 1994)."""

from collections.abc import Sequence

from mdcore.data.columns import Column
from mdcore.events import EventLog, listed
from mdcore.imputation.methods import METHODS, MODEL_TRAITS
from mdcore.imputation.result import Imputed


def warn_if_uncongenial(
    imputed: Imputed, columns: Sequence[Column], interactions: Sequence[str], events: EventLog
) -> None:
    models = {column.name: column.model for column in imputed.columns if column.filled}
    groups = {*imputed.options.by, *imputed.options.classes}
    for target in (column for column in columns if column.name in models and column.is_drawn):
        name, options = target.name, target.options
        traits = MODEL_TRAITS[models[name] or "constant"]
        # Donor classes take the place of predictors.
        is_blind = not traits.uses_predictors or bool(
            imputed.options.classes and METHODS[imputed.method].traits.uses_classes
        )
        lacked = [
            other.name
            for other in columns
            if other is not target
            and other.name not in groups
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
                "biased toward 0. Impute `by` the category in it, or use `model: cart`.",
                name,
            )
