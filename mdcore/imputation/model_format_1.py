"""The parameters in a model file of format 1.

Such a file holds a sample of rows, and at most the parameters of a normal model or of the linear
and logistic column models. The rest is fitted on the sample when the file is opened, by its seed.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mdcore.data.sample_encoding import SampleEncoding
from mdcore.estimation.normal_model import Normal
from mdcore.events import EventLog
from mdcore.imputation.column_models.categorical import FittedMultinomial, by_frequency
from mdcore.imputation.column_models.column_model import FittedColumn
from mdcore.imputation.column_models.linear import LeastSquaresModel
from mdcore.imputation.column_models.visit import Visit
from mdcore.imputation.methods.chained.shared_columns import (
    SharedColumns,
    merging_model,
    plan_for_partitions,
)
from mdcore.imputation.methods.normal.joint_normal import NormalDraws
from mdcore.imputation.request import Outcome, SharedFit, Stream, make_request
from mdcore.numeric.arrays import Floats
from mdcore.options import ImputeOptions

_Document = Mapping[str, Any]


def shared_parameters(
    document: _Document, encoding: SampleEncoding, options: ImputeOptions
) -> SharedFit | None:
    imputations, no_outcome = document["parameters"], Outcome([], {})
    if not imputations:
        return None
    if "normal" in imputations[0]:
        stacked = [np.array(own["normal"], float) for own in imputations]
        return NormalDraws(no_outcome, [Normal(cells[0], cells[1:]) for cells in stacked])
    request = make_request(encoding.sample, options, EventLog(), (Stream.SAVED_MODEL,))
    plan = plan_for_partitions(encoding.variables, request)
    columns = [
        {visit.key: fitted for visit in plan if (fitted := _column(visit, own, options))}
        for own in imputations
    ]
    return SharedColumns(no_outcome, plan, columns, document["sweeps"])


def _column(visit: Visit, stored: _Document, options: ImputeOptions) -> FittedColumn | None:
    """Its keys are such as "drawn 0 amount". The digit is 1 for a visit without twins."""
    suffix, model = f"{int(visit.without_twins)} {visit.variable.name}", merging_model(visit)
    if model is None or f"drawn {suffix}" not in stored:
        return None

    def cells(name: str) -> Floats:
        return np.array(stored[f"{name} {suffix}"], float)

    predictors = cells("predictors").astype(np.int64)
    if not isinstance(model, LeastSquaresModel):
        return FittedMultinomial(predictors, by_frequency(visit.variable), cells("drawn"))
    visit, sigma = replace(visit, predictors=predictors), float(cells("sigma"))
    return model.with_parameters(visit, cells("estimate"), cells("drawn"), sigma, options)
