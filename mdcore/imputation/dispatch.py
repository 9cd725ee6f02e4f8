"""Running the method that a request names."""

from collections.abc import Sequence
from dataclasses import replace

from mdcore.data.variables import Variable
from mdcore.imputation.best_values import averaged
from mdcore.imputation.groups import within_groups
from mdcore.imputation.imputer import Outcome, Request
from mdcore.imputation.methods import METHODS
from mdcore.options import ImputeOptions


def table_count(options: ImputeOptions) -> int:
    is_single = options.method in METHODS and METHODS[options.method].is_single
    return 1 if is_single or options.best_value else options.m


def run_method(variables: Sequence[Variable], request: Request) -> Outcome:
    """Within groups, and averaged, if the options ask for it."""
    options, entry = request.options, METHODS[request.options.method]
    if entry.is_single or (options.best_value and options.method == "em"):
        request = replace(request, options=options.model_copy(update={"m": 1}))
    if request.groups is None:
        outcome = entry.impute(variables, request)
    else:
        outcome = within_groups(entry.impute, variables, request, request.groups)
    if options.best_value and len(outcome.imputations) > 1:
        return replace(outcome, imputations=[averaged(variables, outcome.imputations)])
    return outcome
