"""Running the method that the options name: within groups, and averaged, if they ask for it."""

from collections.abc import Sequence
from dataclasses import replace

from mdcore.data.dataset import Dataset
from mdcore.data.partitioning import Together
from mdcore.data.variables import Variable
from mdcore.events import EventLog
from mdcore.imputation.best_values import averaged
from mdcore.imputation.fitted_groups import fit_within_groups
from mdcore.imputation.groups import within_groups
from mdcore.imputation.imputer import FittedImputer, Imputer
from mdcore.imputation.method_choice import Choice
from mdcore.imputation.methods import CONTEXT_CHAIN, METHODS, traits_of
from mdcore.imputation.request import Outcome, Request, SharedFit, Stream, make_request
from mdcore.numeric.threads import single_threaded_blas
from mdcore.options import ImputeOptions


def table_count(options: ImputeOptions) -> int:
    """How many completed tables come out."""
    return 1 if options.best_value else draw_count(options)


def draw_count(options: ImputeOptions) -> int:
    """How many imputations the method makes. For a best value, they are then averaged."""
    traits = traits_of(options.method)
    return (
        1 if traits.is_single or (options.best_value and traits.estimates_best_value) else options.m
    )


def run_method(variables: Sequence[Variable], request: Request) -> Outcome:
    imputer, request = _prepared(request)
    if request.groups is None:
        outcome = imputer.impute(variables, request)
    else:
        outcome = within_groups(imputer, variables, request, request.groups)
    return averaged_if_asked(outcome, variables, request.options)


def fit_method(variables: Sequence[Variable], request: Request) -> FittedImputer:
    imputer, request = _prepared(request)
    if request.groups is None:
        return imputer.fit(variables, request)
    return fit_within_groups(imputer, variables, request, request.groups)


def fit_shared(
    dataset: Dataset, options: ImputeOptions, events: EventLog, choice: Choice | None = None
) -> SharedFit | None:
    """Parameters from all partitions, or None if each is to fit its own.

    That is valid too for random partitions: their parameter draws are wider, but independent, so
    they average out to those of the whole table.
    """
    imputer = METHODS[options.method]
    if options.by or options.best_value or not imputer.traits.merges_across_partitions:
        return None
    if choice and choice.uses_context:
        return None
    with single_threaded_blas():
        request = make_request(dataset.sample, options, events, (Stream.FITTING,))
        request = replace(request, holds_trial=bool(choice and choice.trial_is_due))
        return imputer.fit_shared(dataset, request)


def averaged_if_asked(
    outcome: Outcome, variables: Sequence[Variable], options: ImputeOptions
) -> Outcome:
    """With its imputations averaged into one, if the options ask for a best value."""
    if options.best_value and len(outcome.imputations) > 1:
        return replace(outcome, imputations=[averaged(variables, outcome.imputations)])
    return outcome


def rows_to_keep_together(options: ImputeOptions) -> Together:
    """What a partition must not separate. `auto` chooses a hot deck if the options describe one."""
    uses_classes = options.method == "auto" or METHODS[options.method].traits.uses_classes
    groups = {"by": options.by, "classes": options.classes if uses_classes else []}
    is_sequential = uses_classes and options.deck == "sequential"
    return Together(
        {option: names for option, names in groups.items() if names},
        options.order_by if is_sequential else None,
    )


def _prepared(request: Request) -> tuple[Imputer, Request]:
    options = request.options
    if (count := draw_count(options)) != options.m:
        request = replace(request, options=options.model_copy(update={"m": count}))
    return CONTEXT_CHAIN if request.context else METHODS[options.method], request
