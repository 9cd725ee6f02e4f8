"""The imputation methods. To add one, write its file and give it a row here."""

from dataclasses import dataclass

from mdcore.imputation.contract import Imputer
from mdcore.imputation.methods.da import data_augmentation
from mdcore.imputation.methods.em import bootstrap_em
from mdcore.imputation.methods.hotdeck import hot_deck
from mdcore.imputation.methods.mice import mice

_PREDICTOR_OPTIONS = ("predictors", "exclude")


@dataclass(frozen=True)
class MethodEntry:
    impute: Imputer
    ignores: tuple[str, ...] = ()  # Column options that it cannot honour for a number.


METHODS = {
    "em": MethodEntry(bootstrap_em, ignores=("model", *_PREDICTOR_OPTIONS)),
    "da": MethodEntry(data_augmentation, ignores=("model", *_PREDICTOR_OPTIONS)),
    "mice": MethodEntry(mice),
    "hotdeck": MethodEntry(hot_deck, ignores=("model",)),
}
