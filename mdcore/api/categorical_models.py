"""Estimating the share of each combination of categories, without filling the gaps."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from mdcore.api.arguments import as_margins, check_seed
from mdcore.errors import InputError
from mdcore.estimation.lattice_model import Lattice
from mdcore.estimation.loglinear_model import (
    LogLinear,
    fit_test_against_saturated,
    margins_in_words,
)
from mdcore.estimation.table_fit import (
    TableFit,
    lattice_test,
    margins_by_axis,
    possible_cells,
    read_contingency,
)


def fit_loglinear(
    frame: Any,
    columns: Sequence[str] | None = None,
    *,
    count: str | None = None,
    margins: Sequence[Sequence[str]] | Literal["saturated"] = (),
    structural_zeros: Sequence[str] = (),
    draws: int = 0,
    prior: float | None = None,
    burn_in: int = 1000,
    thin: int = 1,
    seed: int | None = None,
    tolerance: float = 1e-10,
    max_iterations: int = 5000,
) -> TableFit:
    """Estimate the share of each combination of categories, using the rows with gaps too.

    This is a `GROUP BY` over the columns, in which a row with a NULL is shared among the cells
    that it could belong to. A log-linear model says which columns are related, and the result
    tests that claim. It is fitted in steps, by ECM.

    Args:
        frame: The table: a Polars or pandas frame, an Arrow table or a dict of columns.
        columns: The columns to cross. Each is read as a category, whatever its type. By
            default all but `count`.
        count: The column that says how many units each row stands for. By default each row is
            one unit.
        margins: The groups of columns that are related. `[["a", "b"], ["c"]]` says that a goes
            with b, and c is independent of both, as is any column left out. A group may also be
            written `"a:b"`. By default every pair is related. `"saturated"` assumes nothing.
        structural_zeros: A SQL condition, or a list of them, for combinations that cannot occur,
            such as `"plan = 'free' AND paid"`. Those cells get a share of 0.
        draws: How many plausible sets of shares to draw from the Bayesian posterior, to show
            how uncertain they are.
        prior: A count added to each cell for the draws, so that an empty cell stays possible.
            By default one unit is spread over all the cells. It does not change the estimate.
        burn_in: How many steps of the sampler to discard before the first draw.
        thin: Keep one step of the sampler in this many.
        seed: Makes the draws repeatable. By default they differ on each call.
        tolerance: The fit stops when no share moves by more than this.
        max_iterations: The fit gives up after this many steps, and `converged` is then false.

    Returns:
        The cells, their estimated shares, the test of the model and any draws.

    Raises:
        InputError: If `frame` is not a table; an argument names a column that does not exist;
            a column has no observed value; `count` holds anything but whole numbers of 0 or
            more; there are over a million cells, or too many margins for them; a structural
            zero is not valid SQL or rules out an observed row; `draws`, `burn_in` or `seed` is
            negative; or `thin` or `prior` is not above 0.

    Example:
        The 20 free users with no answer are shared 3 to 1, like the other free users:

        >>> import mdcore
        >>> users = {
        ...     "plan": ["free", "free", "free", "paid", "paid"],
        ...     "renewed": ["no", "yes", None, "no", "yes"],
        ...     "n": [30, 10, 20, 10, 30],
        ... }
        >>> fit = mdcore.fit_loglinear(users, count="n")
        >>> fit.cells.rows()
        [('free', 'no'), ('free', 'yes'), ('paid', 'no'), ('paid', 'yes')]
        >>> fit.probabilities.round(2).tolist()
        [0.45, 0.15, 0.1, 0.3]
    """
    if draws < 0 or thin < 1 or burn_in < 0 or not (prior is None or prior > 0):
        raise InputError("Pass draws and burn_in of 0 or more, and thin and prior above 0.")
    check_seed(seed)
    if isinstance(structural_zeros, str):
        structural_zeros = [structural_zeros] if structural_zeros else []
    table, cells = read_contingency(frame, columns, count)
    asked = [cells.columns] if margins == "saturated" else as_margins(margins or (), cells.columns)
    axes = margins_by_axis(asked, cells.columns)
    model = LogLinear(table, axes, possible_cells(cells, structural_zeros))
    fit = model.fit(0, tolerance, max_iterations)
    words = margins_in_words(axes, cells.columns)
    test = fit_test_against_saturated(
        table, fit.parameters, model.free_parameters, model.possible, words
    )
    kept, rng, prior = [], np.random.default_rng(seed), model.prior_for(prior)
    if draws:
        current = model.fit(prior, 1e-6, max_iterations).parameters
        for step in range(1 - burn_in, draws * thin + 1):
            current = model.augment(current, prior, rng)
            if step > 0 and step % thin == 0:
                kept.append(current)
    sample = np.reshape(kept, (draws, table.size))
    return TableFit(cells, fit.parameters, test, sample, fit.converged, fit.trace)


def fit_lattice(
    frame: Any,
    columns: Sequence[str] | None = None,
    *,
    count: str | None = None,
    draws: int = 0,
    prior: float | None = None,
    seed: int | None = None,
) -> TableFit:
    """Estimate the share of each combination of categories by a formula, with no iteration.

    The price is an assumption that follows from the pattern of gaps: two columns that are each
    observed without the other are taken as independent, given the columns that are always
    observed with both. This is the lattice conditional independence model. The result states
    what it assumed, and tests it. To choose the assumptions yourself, use `fit_loglinear`.

    Args:
        frame: The table: a Polars or pandas frame, an Arrow table or a dict of columns.
        columns: The columns to cross. Each is read as a category, whatever its type. By
            default all but `count`.
        count: The column that says how many units each row stands for. By default each row is
            one unit.
        draws: How many plausible sets of shares to draw from the Bayesian posterior, to show
            how uncertain they are.
        prior: A count of 0 or more that is added, for the draws, to each cell of each of the
            model's conditional distributions. By default each distribution gets one unit in all.
            It does not change the estimate.
        seed: Makes the draws repeatable. By default they differ on each call.

    Returns:
        The cells, their estimated shares, the `independences` assumed, their test and any draws.

    Raises:
        InputError: If `frame` is not a table; an argument names a column that does not exist;
            a column has no observed value; `count` holds anything but whole numbers of 0 or
            more; there are over a million cells; `draws`, `prior` or `seed` is negative; or
            `prior` is not finite.

    Example:
        Each column is observed without the other, so their shares multiply. Three quarters of
        the known plans are free, and half of the known answers are yes:

        >>> import mdcore
        >>> users = {
        ...     "plan": ["free", "free", "free", "paid", None],
        ...     "renewed": ["no", "yes", None, "no", "yes"],
        ... }
        >>> fit = mdcore.fit_lattice(users)
        >>> fit.independences
        ('plan independent of renewed',)
        >>> fit.probabilities.round(3).tolist()
        [0.375, 0.375, 0.125, 0.125]
    """
    if draws < 0 or not (prior is None or 0 <= prior < np.inf):
        raise InputError("Pass draws of 0 or more, and a finite prior of 0 or more.")
    check_seed(seed)
    table, cells = read_contingency(frame, columns, count)
    model, rng = Lattice(table), np.random.default_rng(seed)
    sample = np.reshape([model.draw(prior, rng) for _ in range(draws)], (draws, table.size))
    stated = tuple(model.independences(cells.columns))
    return TableFit(
        cells, model.estimate(), lattice_test(model, stated), sample, independences=stated
    )
