"""A study names a method together with its main option, as in `knn:3` or `mice:linear`."""

from mdcore.errors import InputError
from mdcore.imputation.methods import traits_of
from mdcore.options import ImputeOptions, parse_options
from mdcore.simulation.study_options import UNIMPUTED


def method_options(spelled: str, m: int) -> ImputeOptions:
    if spelled in UNIMPUTED:
        raise InputError(f"{spelled} is no imputation, so this study cannot use it. Name another.")
    method, _, variant = spelled.partition(":")
    given = {"method": method, "m": m, traits_of(method).main_option: variant or None}
    return parse_options(ImputeOptions, given, "methods")
