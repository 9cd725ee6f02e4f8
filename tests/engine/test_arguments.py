"""A bad argument is named with its remedy, and a short form means what its long form does."""

from functools import partial

import numpy as np
import polars as pl
import pytest

import mdcore

USERS = {
    "plan": ["free", "free", "free", "paid", "paid", "paid"],
    "renewed": ["no", "no", None, "no", "yes", "yes"],
    "zone": ["n", "s", "n", "s", "n", None],
}
NUMBERS = {"cost": [1.0, 2.5, 3.0, 4.5, 7.0, None], "size": [2.0, 1.0, 5.5, 3.0, 4.0, 6.0]}
WALD = partial(mdcore.pool_wald, [[2, 0], [2.5, 0]], [np.eye(2)] * 2)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        *((partial(WALD, complete_df=df), "rows less the") for df in (0, -1, -3, np.nan)),
        (partial(mdcore.fit_lattice, USERS, draws=-1), "draws of 0 or more"),
        (partial(mdcore.fit_lattice, USERS, draws=2, prior=-0.5), "prior of 0 or more"),
        (partial(mdcore.fit_lattice, USERS, seed=-1), "whole number of 0 or more"),
        (partial(mdcore.fit_loglinear, USERS, seed=-1), "whole number of 0 or more"),
        (partial(mdcore.sample_normal, NUMBERS, seed=-1), "whole number of 0 or more"),
        (partial(mdcore.pool, NUMBERS), "mdcore.impute"),
        (partial(mdcore.pool, pl.DataFrame(NUMBERS)), "mdcore.impute"),
        (partial(mdcore.pool_estimates, [[1, 2], [1]], [1, 1]), "rows of one length"),
        (partial(mdcore.pool_wald, [["a"], ["b"]], [[[1]], [[1]]]), "only numbers"),
        (partial(mdcore.pool_statistics, ["a", "b"], 1), "only numbers"),
        (partial(mdcore.study, USERS), "Pass a table that starts with"),
    ],
)
def test_a_bad_argument_is_an_input_error_with_the_remedy(call, remedy):
    with pytest.raises(mdcore.InputError, match=remedy):
        call()


@pytest.mark.parametrize("margins", [["plan:renewed"], "plan:renewed", ["plan:renewed", "zone"]])
def test_a_margin_may_be_written_with_colons(margins):
    long = mdcore.fit_loglinear(USERS, margins=[["plan", "renewed"]])
    short = mdcore.fit_loglinear(USERS, margins=margins)
    assert short.probabilities.tolist() == long.probabilities.tolist()


def test_one_structural_zero_needs_no_list():
    zero = "plan = 'free' AND renewed = 'yes'"
    fit = mdcore.fit_loglinear(USERS, ["plan", "renewed"], structural_zeros=zero)
    assert fit.probabilities == pytest.approx([1 / 2, 0, 1 / 6, 1 / 3])


def test_one_name_needs_no_list():
    assert mdcore.fit_loglinear(USERS, "plan").cells.columns == ["plan"]
    assert mdcore.fit_lattice(USERS, "plan").cells.columns == ["plan"]
    assert mdcore.fit_normal(NUMBERS, "cost").mean == pytest.approx([3.6])
    assert mdcore.profile(NUMBERS, little_columns="cost").missing == 1
    squares = {"cost": np.arange(30.0) ** 2}
    assert mdcore.normality(squares, "cost").bhep == mdcore.normality(squares, ["cost"]).bhep
    assert mdcore.pool_estimates([9, 11], [1, 1], terms="price")[0].term == "price"


def test_columns_of_one_letter_may_be_run_together():
    users = dict(zip("abc", USERS.values(), strict=True))
    long = mdcore.fit_loglinear(users, margins=[["a", "b"], ["c"]])
    assert mdcore.fit_loglinear(users, "abc", margins=["ab", "c"]).test == long.test


def test_a_lattice_takes_a_prior_of_0_and_a_generator_as_its_seed():
    fit = mdcore.fit_lattice(USERS, ["plan"], draws=2, prior=0, seed=np.random.default_rng(0))
    assert fit.draws.sum(axis=1) == pytest.approx([1, 1])
