"""The contract, over random schemas and patterns."""

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import mdcore
from mdcore.imputation.column_models import COLUMN_MODELS
from mdcore.imputation.methods import METHODS
from tests.engine.contract import assert_contract

pytestmark = pytest.mark.slow

KINDS = {
    "normal": lambda z: pl.Series(z),
    "skewed": lambda z: pl.Series(np.exp(3 * z), dtype=pl.Float32),
    "huge": lambda z: pl.Series(1e150 * z),
    "wide integer": lambda z: pl.Series(2**60 + (z * 100).astype(np.int64)),
    "byte": lambda z: pl.Series(np.clip(z * 2 + 2, 0, 255).astype(np.uint8)),
    "decimal": lambda z: pl.Series(z.round(2)).cast(pl.Decimal(4, 2)),
    "boolean": lambda z: pl.Series(z > 0),
    "rare": lambda z: pl.Series(z > 1.8),
    "text": lambda z: pl.Series(np.round(z)).cast(pl.String),
    "categorical": lambda z: pl.Series(np.round(3 * z)).cast(pl.String).cast(pl.Categorical),
    "date": lambda z: pl.Series((z * 100).astype(np.int32)).cast(pl.Date),
    "constant": lambda z: pl.Series(z * 0 + 1),
    "infinite": lambda z: pl.Series(np.where(z > 1, np.inf, z)),
    "list": lambda z: pl.Series(z[:, None].tolist()),
}


@st.composite
def tables(draw):
    rng, rows = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(1, 60))
    common, chance = rng.normal(size=rows), rng.random(rows)
    pattern = draw(st.sampled_from(["scattered", "monotone", "disjoint"]))
    columns = {}
    for j, kind in enumerate(draw(st.lists(st.sampled_from(list(KINDS)), min_size=1, max_size=6))):
        series = KINDS[kind](common + draw(st.sampled_from([0, 1])) * rng.normal(size=rows))
        share = draw(st.sampled_from([0, 0.1, 0.3, 0.5, 0.9, 1]))
        own = {"scattered": rng.random(rows), "monotone": chance, "disjoint": (chance + j / 2) % 1}
        columns[f"c{j}"] = pl.select(
            pl.when(pl.Series(own[pattern] >= share)).then(series)
        ).to_series()
    return pl.DataFrame(columns)


def some_options(method, frame, data):
    options = {"m": 2, "seed": 0, "burn_in": 10, "thin": 5, "sweeps": 2, "max_iterations": 50}
    if frame["c0"].dtype == pl.Boolean and data.draw(st.booleans()):
        options["by"] = "c0"
    if method == "hotdeck":
        options["deck"] = data.draw(st.sampled_from(["random", "nearest", "sequential"]))
    if method == "mice":
        options["model"] = data.draw(st.sampled_from([None, *COLUMN_MODELS]))
    return options


def for_random_tables(examples):
    def decorated(test):
        limits = settings(
            max_examples=examples,
            derandomize=True,
            deadline=None,
            database=None,
            suppress_health_check=list(HealthCheck),
        )
        test = limits(given(frame=tables(), data=st.data())(test))
        return pytest.mark.parametrize("method", ["auto", *METHODS])(test)

    return decorated


@pytest.mark.long
@for_random_tables(40)
def test_the_contract_holds(method, frame, data):
    options = some_options(method, frame, data)
    imputed = mdcore.impute(frame, method, **options)
    assert_contract(frame, imputed)
    assert imputed.completed(1).equals(mdcore.impute(frame, method, **options).completed(1))


@pytest.mark.long
@for_random_tables(10)
def test_a_saved_model_fills_each_row_by_itself(method, frame, data):
    assume(any(c.role in ("number", "category") for c in mdcore.profile(frame).columns))
    # The rows of a series are meant to inform each other.
    options = some_options(method, frame, data) | {"structure": {"time": []}}
    mdcore.fit(frame, method, **options).save("random.model")
    model, rng = mdcore.load_model("random.model"), np.random.default_rng(0)
    # The fitted rows again, and then with gaps in every column.
    gappy = frame.select(
        pl.when(pl.Series(rng.random(frame.height) > 0.4)).then(s).alias(s.name) for s in frame
    )
    new = pl.concat([frame, gappy]).with_row_index("id")
    together = model.apply(new, seed=0)
    assert_contract(new, together)
    for row in rng.integers(new.height, size=3).tolist():
        assert model.apply(new[row], seed=0).completed(1).equals(together.completed(1)[row])
