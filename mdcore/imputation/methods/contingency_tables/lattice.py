"""Imputation under the lattice conditional independence model."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from mdcore.estimation.lattice_model import Lattice
from mdcore.estimation.table_fit import lattice_test
from mdcore.events import listed
from mdcore.imputation.methods.contingency_tables.joint_table import JointTable
from mdcore.imputation.methods.contingency_tables.table_imputer import TableImputer
from mdcore.imputation.request import Outcome, Request
from mdcore.imputation.traits import ModelTraits
from mdcore.numeric.arrays import Floats


class LatticeImputer(TableImputer):
    """Perlman and Wu (1999). The pattern of gaps factors the table into conditionals.

    1. Draw each conditional from its Dirichlet posterior, given the rows that observe it.
    2. Draw each row's gaps from the product, given its observed levels.
    """

    own_models: ClassVar[Mapping[str, ModelTraits]] = {
        "lattice": ModelTraits(finds_interactions=True)
    }

    def sample(self, joint: JointTable, request: Request) -> tuple[Outcome, Sequence[Floats]]:
        model, tick = Lattice(joint.table), request.ticker(request.options.m)
        imputations, probabilities = [], []
        for rng in request.generators():
            probabilities.append(model.draw(request.options.prior, rng))
            imputations.append(joint.draw(probabilities[-1], rng))
            tick()
        if stated := model.independences(joint.names):
            message = f"The pattern of gaps makes the model assume: {listed(stated, 5, '; ')}."
            request.events.note("assumed_independence", message)
        test = lattice_test(model, stated)
        joint.warn_if_poor(test, "Use `method: loglinear`.")
        return Outcome(imputations, joint.models("lattice"), fit_test=test), probabilities
