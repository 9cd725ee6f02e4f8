"""A pandas frame's named index comes back as a column, and changes no other result."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mdcore


@pytest.fixture
def plain():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.normal(size=(60, 2)), columns=["x", "y"])
    frame.loc[::6, "y"] = np.nan
    return frame


@pytest.fixture
def indexed(plain):
    levels = [["east", "west"] * 30, np.linspace(0.5, 9, 60)]
    return plain.set_axis(pd.MultiIndex.from_arrays(levels, names=["site", "depth"]))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"method": "em", "batch_rows": 30}])
def test_the_fills_and_the_pooled_terms_are_those_without_it(plain, indexed, options):
    without, found = (mdcore.impute(frame, seed=4, **options) for frame in (plain, indexed))
    completed = found.completed(2)
    assert completed.columns == ["x", "y", "site", "depth"]
    assert completed.select("site", "depth").rows() == list(indexed.index)
    assert completed.select("x", "y").equals(without.completed(2))
    assert mdcore.pool(found).terms == mdcore.pool(without).terms


def test_default_columns_leave_it_out(plain, indexed):
    assert [(c.name, c.role) for c in mdcore.profile(indexed).columns][2:] == [
        ("site", "identifier"),
        ("depth", "identifier"),
    ]
    assert mdcore.fit_normal(indexed).covariance.shape == (2, 2)
    assert mdcore.baselines(indexed).columns == ("x", "y")
    assert mdcore.normality(indexed, simulations=19) == mdcore.normality(plain, simulations=19)
    assert mdcore.fit_loglinear(indexed > 0).cells.columns == ["x", "y"]
    asked = {"methods": "mean", "mechanisms": "mcar", "replications": 3, "seed": 1}
    assert mdcore.study(indexed, **asked) == mdcore.study(plain, **asked)


def test_it_can_be_named_like_any_column(indexed):
    imputed = mdcore.impute(indexed, "mean", key="depth", by="site")
    assert imputed.completed(1)["y"][0] == pytest.approx(indexed.loc["east", "y"].mean())
    imputed = mdcore.impute(indexed, "em", columns={"depth": {"role": "predictor"}})
    assert imputed.columns[-1].role == "predictor"
    assert len(mdcore.pool(imputed, "y ~ depth + site").terms) == 3
    assert mdcore.fit_normal(indexed, ["y", "depth"]).covariance.shape == (2, 2)
    counts = (indexed > 0).groupby(["site", "x"]).size().rename("n").to_frame()
    assert mdcore.fit_loglinear(counts, count="n").cells.columns == ["site", "x"]


def test_a_saved_model_neither_needs_nor_drops_it(plain, indexed):
    # This method draws nothing. A draw's random numbers follow from the index too.
    mdcore.fit(indexed, "regression").save("own.model")
    model = mdcore.load_model(Path("own.model"))
    without, found = (model.apply(frame, seed=2).completed(1) for frame in (plain, indexed))
    assert found.select("x", "y").equals(without)
    assert found["depth"].to_list() == list(indexed.index.get_level_values("depth"))


@pytest.mark.parametrize(
    ("index", "added"),
    [
        (pd.Index([7, 8, 9], name="x"), {"x_index": [7, 8, 9]}),
        (pd.Index([1.0, 2.0, 4.0], name="x"), {}),
        (pd.Index([7, 8, 9]), {}),
        (pd.Index([1, "b", None], name=0), {"0": ["1", "b", None]}),
        (pd.Index([2**70, 1, 2], name="n"), {"n": [str(2**70), "1", "2"]}),
        (pd.period_range("2020", periods=3, freq="Y", name="p"), {"p": ["2020", "2021", "2022"]}),
        (pd.interval_range(0, 3, name="i"), {"i": ["(0, 1]", "(1, 2]", "(2, 3]"]}),
        (pd.CategoricalIndex(["a", "b", "a"], name="c"), {"c": ["a", "b", "a"]}),
        (
            pd.MultiIndex.from_arrays([[1, 1, 2], [3, 4, 5], [6, 7, 8]], names=["k", None, "k"]),
            {"k": [1, 1, 2], "level_1": [3, 4, 5], "k_index": [6, 7, 8]},
        ),
    ],
)
def test_any_kind_of_index_keeps_its_values(index, added):
    frame = pd.DataFrame({"x": [1.0, 2.0, 4.0]}, index=index)
    found = mdcore.impute(frame, "mean").completed(1).to_dict(as_series=False)
    assert found == {"x": [1.0, 2.0, 4.0], **added}
