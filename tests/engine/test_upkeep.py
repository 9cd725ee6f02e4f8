"""The statistics behind incremental jobs."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

import mdcore
from mdcore import backend
from mdcore.imputation.methods.contextual import fitted_context
from tests import growing_tables


def test_expected_coverage_agrees_with_a_simulation_of_nested_fits():
    rng, share, replications, m = np.random.default_rng(0), 0.5, 40_000, 2000
    # Three fits filled these rows. The first had seen 1,000 rows, and the others 2,000.
    rows, fitted = np.array([1000, 1000, 2000]), np.array([1000, 2000, 2000])
    blocks = rng.normal(size=(replications, 3)) * np.sqrt(rows * (1 - share))
    sums = blocks.cumsum(axis=1)
    fits = sums[:, [0, 1, 1]] / (fitted * (1 - share))
    errors = (sums[:, -1] + fits @ (rows * share)) / 4000
    draws = rng.normal(size=(m, 3)) / np.sqrt(fitted * (1 - share)) @ (rows * share)
    between = np.var((draws + rng.normal(size=m) * np.sqrt(4000 * share)) / 4000)
    covered = np.mean(np.abs(errors) < norm.ppf(0.975) * np.sqrt(1 / 4000 + between))
    cohorts = [backend.Cohort(1000, 1000), backend.Cohort(1000, 2000), backend.Cohort(2000, 2000)]
    assert covered < 0.93
    assert backend.expected_coverage(cohorts, [share]) == pytest.approx(covered, abs=0.006)


def test_few_drawn_cells_cost_no_coverage():
    cohorts = [backend.Cohort(2**k, 2**k) for k in range(8, 20)]
    assert backend.expected_coverage(cohorts, [0.0]) == pytest.approx(0.95)
    assert backend.expected_coverage(cohorts, [0.05, 0.05, 0.05]) > 0.945


@pytest.mark.simulations
@pytest.mark.parametrize("share", [0.1, 0.5])
def test_intervals_hold_after_tenfold_growth(share):
    found = [growing_tables.replicate(1500, share, "em", 0, "if covered", s) for s in range(1, 201)]
    *covered, redraws = np.mean(found, axis=0)
    assert 0.92 <= np.mean(covered) <= 0.98
    assert (redraws > 0) == (share == 0.5)


def fitted(frame, method="em", **structure):
    table = backend.read_table(frame, key=["id"])
    dataset = backend.Dataset(backend.FramePartitions.of(frame), table)
    found = backend.find_structure(
        dataset, mdcore.StructureOptions(**structure), False, backend.EventLog()
    )
    options = mdcore.ImputeOptions(method=method, seed=1)
    choice = backend.choose_method(table, options, True, found)
    return table, backend.fit_job_model(dataset, choice.applied(options), choice, ["id"])


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (pl.col("y"), []),
        (pl.col("y") + 1.5, ["y"]),
        (pl.col("y") + 4 * (pl.col("id") % 2) - 2, ["y"]),
    ],
)
def test_drift_is_a_shift_or_a_spread_that_the_model_does_not_expect(change, expected):
    frame = growing_tables.table(3000, 0.1, 1)
    table, model = fitted(frame.head(2000))
    assert (
        backend.drifted_columns(model, table.like(frame.tail(1000).with_columns(change)), ["y"])
        == expected
    )


def test_steady_rows_are_never_taken_for_drift():
    for seed in range(30):
        frame = growing_tables.table(1500, 0.2, seed)
        table, model = fitted(frame.head(1000))
        assert backend.drifted_columns(model, table.like(frame.tail(500)), ["x", "y"]) == []


def test_rows_that_came_after_the_fit_inform_their_customers_fills():
    frame = growing_tables.table(1500, 0.1, 1, customers=200)
    table, model = fitted(frame, "mice", entity=["customer_id"])
    later = pl.DataFrame(
        {"id": range(2000, 2041), "w": 0.0, "x": 0.0, "customer_id": 3, "y": 4.0}
    ).cast(frame.schema)
    gap = table.like(later.head(1).with_columns(y=pl.lit(None, pl.Float64)))

    def best(companions):
        return (
            model.for_best_values().fill(gap, backend.Background(), companions).completed(1)["y"][0]
        )

    assert best(None) < 2.5
    assert best(table.like(later.tail(40))) == pytest.approx(4, abs=0.3)


def test_working_on_a_gaps_companions_alone_changes_no_fill(monkeypatch):
    frame = growing_tables.table(3000, 0.1, 1, customers=1000)
    table, model = fitted(frame.head(2000), "mice", entity=["customer_id"])
    new, older = table.like(frame.tail(150)), table.like(frame[1500:2850])
    among_all = model.fill(new, backend.Background(), older).completed(2)
    scopes, narrow = [], fitted_context.among_new_gaps
    monkeypatch.setattr(fitted_context, "LARGE_TABLE", 0)
    monkeypatch.setattr(
        fitted_context, "among_new_gaps", lambda *given: scopes.append(narrow(*given)) or scopes[-1]
    )
    among_few = model.fill(new, backend.Background(), older).completed(2)
    assert any(hasattr(own, "scope") for own in scopes)
    assert among_few.to_numpy() == pytest.approx(among_all.to_numpy(), abs=1e-6)
