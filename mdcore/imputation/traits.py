"""What a method, and a model for one column, can do. Other code asks these, never for names."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelTraits:
    """Of the model that fills one column, which a result names in `columns[].model`."""

    uses_predictors: bool = True  # Its fills follow the other columns.
    selects_predictors: bool = False  # It obeys a column's `predictors` and `exclude`.
    finds_interactions: bool = False
    uses_donors: bool = False  # Each fill is a copy of an observed value.
    keeps_decimals: bool = False  # Its fills are rounded to the decimals that the column shows.


@dataclass(frozen=True)
class MethodTraits:
    is_single: bool = False  # It makes one table, whatever m is.
    adds_noise: bool = False  # It is single, and yet its fills are draws and no best values.
    uses_donors: bool = False  # A row's fills come from a donor row, which the result names.
    uses_classes: bool = False  # It obeys `classes`, `deck` and `order_by`.
    uses_context: bool = False  # Entities and neighbours in time can predict in it.
    merges_across_partitions: bool = False  # Its parameters can come from all partitions at once.
    estimates_best_value: bool = False  # It needs no draws to average for `best_value`.
    main_option: str = "model"  # What a study sets by the short form, as in `knn:3`.


CONSTANT = ModelTraits(uses_predictors=False)
