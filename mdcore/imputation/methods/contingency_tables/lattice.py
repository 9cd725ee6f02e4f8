"""Imputation under the lattice conditional independence model."""

from collections.abc import Sequence

from mdcore.data.variables import Variable
from mdcore.estimation.lattice_model import Lattice
from mdcore.estimation.table_fit import lattice_test
from mdcore.events import listed
from mdcore.imputation.imputer import Outcome, Request
from mdcore.imputation.methods.contingency_tables.joint_table import JointTable


def lattice(variables: Sequence[Variable], request: Request) -> Outcome:
    """Perlman and Wu (1999). The pattern of gaps factors the table into conditionals.

    1. Draw each conditional from its Dirichlet posterior, given the rows that observe it.
    2. Draw each row's gaps from the product, given its observed levels.
    """
    joint = JointTable(variables, request)
    if not joint.drawn:
        return joint.without_table()
    model, tick = Lattice(joint.table), request.ticker(request.options.m)
    imputations = []
    for rng in request.generators():
        imputations.append(joint.draw(model.draw(request.options.prior, rng), rng))
        tick()
    if stated := model.independences(joint.names):
        message = f"The pattern of gaps makes the model assume: {listed(stated, 5, '; ')}."
        request.events.note("assumed_independence", message)
    test = lattice_test(model, stated)
    joint.warn_if_poor(test, "Use `method: loglinear`.")
    return Outcome(imputations, joint.models("lattice"), fit_test=test)
