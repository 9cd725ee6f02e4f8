"""The imputation methods. To add one, write its file and give it a row here."""

from dataclasses import dataclass

from mdcore.imputation.imputer import Imputer
from mdcore.imputation.methods.chained.mice import mice
from mdcore.imputation.methods.chained.monotone import monotone
from mdcore.imputation.methods.contingency_tables.lattice import lattice
from mdcore.imputation.methods.contingency_tables.loglinear import loglinear
from mdcore.imputation.methods.donors.hotdeck import hot_deck
from mdcore.imputation.methods.donors.knn import nearest_neighbours
from mdcore.imputation.methods.normal.da import data_augmentation
from mdcore.imputation.methods.normal.em import bootstrap_em
from mdcore.imputation.methods.normal.regression import buck, stochastic
from mdcore.imputation.methods.single.additive import additive
from mdcore.imputation.methods.single.mean import central_value
from mdcore.imputation.methods.single.svd import low_rank


@dataclass(frozen=True)
class MethodEntry:
    impute: Imputer
    is_single: bool = False  # Makes one table, whatever m is.


METHODS = {
    "em": MethodEntry(bootstrap_em),
    "da": MethodEntry(data_augmentation),
    "mice": MethodEntry(mice),
    "monotone": MethodEntry(monotone),
    "hotdeck": MethodEntry(hot_deck),
    "loglinear": MethodEntry(loglinear),
    "lattice": MethodEntry(lattice),
    "mean": MethodEntry(central_value, is_single=True),
    "regression": MethodEntry(buck, is_single=True),
    "stochastic": MethodEntry(stochastic, is_single=True),
    "svd": MethodEntry(low_rank, is_single=True),
    "knn": MethodEntry(nearest_neighbours, is_single=True),
    "additive": MethodEntry(additive, is_single=True),
}
