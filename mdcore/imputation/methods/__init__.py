"""The imputation methods. To add one, write its file and give it a row here."""

from dataclasses import dataclass

from mdcore.imputation.contract import Imputer
from mdcore.imputation.methods.additive import additive
from mdcore.imputation.methods.da import data_augmentation
from mdcore.imputation.methods.em import bootstrap_em
from mdcore.imputation.methods.hotdeck import hot_deck
from mdcore.imputation.methods.knn import nearest_neighbours
from mdcore.imputation.methods.lattice import lattice
from mdcore.imputation.methods.loglinear import loglinear
from mdcore.imputation.methods.mean import central_value
from mdcore.imputation.methods.mice import mice
from mdcore.imputation.methods.monotone import monotone
from mdcore.imputation.methods.regression import buck, stochastic
from mdcore.imputation.methods.svd import low_rank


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
