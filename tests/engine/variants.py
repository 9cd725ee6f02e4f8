"""What the contract suites run over. It comes from the registries, so nothing can be forgotten."""

import typing

import mdcore
from mdcore.imputation.column_models import COLUMN_MODELS
from mdcore.imputation.methods import METHODS


def _choices(option):
    """The values of an option that takes one of a few names, but for its default."""
    field = mdcore.ImputeOptions.model_fields[option]
    return [
        v for v in typing.get_args(field.annotation) if isinstance(v, str) and v != field.default
    ]


REGISTERED = {
    **{name: {"method": name} for name in ("auto", *METHODS)},
    **{f"mice-{name}": {"method": "mice", "model": name, "sweeps": 2} for name in COLUMN_MODELS},
    **{
        f"{name}-{value}": {"method": name, method.traits.main_option: value, "order_by": "driver"}
        for name, method in METHODS.items()
        for value in _choices(method.traits.main_option)
    },
}
# Options that take a path of their own through some method.
WITH_OPTIONS = {
    "da-chains": {"method": "da", "chains": 2},
    "em-by": {"method": "em", "by": "active"},
    "em-best": {"method": "em", "best_value": True},
    "da-best": {"method": "da", "best_value": True},
    "svd-iterative": {"method": "svd", "iterative": True, "rank": 1},
    "hotdeck-classes": {"method": "hotdeck", "classes": ["active"]},
}
VARIANTS = REGISTERED | WITH_OPTIONS
