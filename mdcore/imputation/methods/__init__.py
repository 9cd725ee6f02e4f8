"""The imputation methods. To add one, write its file and give it a row here."""

from mdcore.imputation.column_models import COLUMN_MODELS
from mdcore.imputation.imputer import Imputer
from mdcore.imputation.methods.chained.mice import Mice
from mdcore.imputation.methods.chained.monotone import Monotone
from mdcore.imputation.methods.contextual.context_chain import ContextChain
from mdcore.imputation.methods.contingency_tables.lattice import LatticeImputer
from mdcore.imputation.methods.contingency_tables.loglinear import LogLinearImputer
from mdcore.imputation.methods.donors.hotdeck import HotDeck
from mdcore.imputation.methods.donors.knn import NearestNeighbours
from mdcore.imputation.methods.normal.da import DataAugmentation
from mdcore.imputation.methods.normal.em import BootstrapEm
from mdcore.imputation.methods.normal.regression import BuckRegression, StochasticRegression
from mdcore.imputation.methods.single.additive import Additive
from mdcore.imputation.methods.single.mean import CentralValue
from mdcore.imputation.methods.single.svd import LowRank
from mdcore.imputation.traits import CONSTANT, MethodTraits, ModelTraits

METHODS: dict[str, Imputer] = {
    "em": BootstrapEm(),
    "da": DataAugmentation(),
    "mice": Mice(),
    "monotone": Monotone(),
    "hotdeck": HotDeck(),
    "loglinear": LogLinearImputer(),
    "lattice": LatticeImputer(),
    "mean": CentralValue(),
    "regression": BuckRegression(),
    "stochastic": StochasticRegression(),
    "svd": LowRank(),
    "knn": NearestNeighbours(),
    "additive": Additive(),
}

# It takes the place of a method with the trait `uses_context`, where the rows have a context.
CONTEXT_CHAIN = ContextChain()

# By the name that a result gives in `columns[].model`.
MODEL_TRAITS: dict[str, ModelTraits] = {
    "constant": CONSTANT,
    "derived": ModelTraits(finds_interactions=True),
    **{name: model.traits for name, model in COLUMN_MODELS.items()},
    **{name: own for method in METHODS.values() for name, own in method.own_models.items()},
    **CONTEXT_CHAIN.own_models,
}


def traits_of(method: str) -> MethodTraits:
    """`auto` has the default traits, until it has chosen."""
    return METHODS[method].traits if method in METHODS else MethodTraits()
