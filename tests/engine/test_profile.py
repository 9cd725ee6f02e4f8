import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import contingency

import mdcore
from mdcore.estimation.pseudo_rows import PseudoRows
from mdcore.profiling import little
from tests.reference import r_normal, tables
from tests.samples import codes, mixed


@pytest.mark.parametrize("name", r_normal.TABLES)
def test_little_and_flux_match_r(name):
    expected, found = r_normal.TABLES[name], mdcore.profile(tables.by_name(name))
    for key, value in expected["little"].items():
        assert getattr(found.little, key) == pytest.approx(value, rel=1e-6)
    assert_allclose([c.influx for c in found.columns], expected["influx"], rtol=1e-9)
    assert_allclose([c.outflux for c in found.columns], expected["outflux"], rtol=1e-9)


def from_picture(*rows):
    """`x` is observed and `.` is missing."""
    cells = [[None if c == "." else i + j / 7 for j, c in enumerate(r)] for i, r in enumerate(rows)]
    return pl.DataFrame(cells, dict.fromkeys("abc", pl.Float64), orient="row")


@pytest.mark.parametrize(
    ("rows", "kind"),
    [
        (["xxx", "xxx"], "complete"),
        (["xxx", "x.x"], "univariate"),
        (["xxx", "x.."], "multivariate"),
        (["xxx", "x.x", "..x"], "monotone"),
        (["xx.", "x.x"], "file_matching"),
        (["xxx", "xx.", "x.x"], "general"),
    ],
)
def test_pattern_classes(rows, kind):
    assert mdcore.profile(from_picture(*rows)).patterns.kind == kind


def test_counts_patterns_and_monotone_order():
    found = mdcore.profile(from_picture("xxx", "x.x", "x.x", "..x"))
    assert (found.rows, found.complete_rows, found.missing) == (4, 1, 4)
    assert [column.missing for column in found.columns] == [1, 3, 0]
    assert found.rows_by_gaps == (1, 2, 1)
    assert found.patterns.order == ("a", "b")
    assert (found.patterns.most_common[0].missing, found.patterns.most_common[0].rows) == (
        ("b",),
        2,
    )


def test_file_matching_is_said():
    found = mdcore.profile(from_picture("xx.", "xx.", "x.x", "x.x"))
    assert found.patterns.never_together == (("b", "c"),)
    assert ("never_observed_together", None) in codes(found)


def test_roles_and_the_columns_that_little_uses():
    found = mdcore.profile(mixed())
    assert {column.name: column.role for column in found.columns} == {
        "order_id": "identifier",
        **dict.fromkeys(["driver", "amount", "count", "price"], "number"),
        **dict.fromkeys(["region", "active"], "category"),
        "note": "keep",
        "created": "predictor",
    }
    assert found.little.columns == ("driver", "amount", "count", "price")


def test_anything_that_polars_takes():
    frame = tables.fitness()
    expected = mdcore.profile(frame).little.statistic
    for other in (frame.to_pandas(), frame.to_arrow(), frame.lazy(), frame.to_dict()):
        assert mdcore.profile(other).little.statistic == pytest.approx(expected)
    assert mdcore.profile(np.asarray(frame)).little.statistic == pytest.approx(expected)
    with pytest.raises(mdcore.InputError, match="Pass a Polars"):
        mdcore.profile(object())


def test_what_predicts_gaps_and_which_go_together():
    rng = np.random.default_rng(0)
    x, group = rng.normal(size=3000), rng.choice(list("abc"), 3000)
    hidden = rng.random(3000) < np.where(group == "a", 0.5, 0.1) * (x < 0.5)
    y = np.where(hidden, np.nan, rng.normal(size=3000))
    frame = pl.DataFrame(
        {"y": y, "z": y**2, "x": x, "group": group, "noise": rng.normal(size=3000)}
    )
    found = mdcore.profile(frame)
    by_group, by_x = found.columns[0].predictors
    assert (by_group.column, by_x.column, by_x.direction) == ("group", "x", -1)
    assert by_x.effect_size == pytest.approx(-np.corrcoef(hidden, x)[0, 1])
    cramers_v = contingency.association(contingency.crosstab(hidden, group).count)
    assert by_group.effect_size == pytest.approx(cramers_v)
    assert [(p.first, p.second, round(p.correlation, 9)) for p in found.gaps_together] == [
        ("y", "z", 1)
    ]


def test_the_zeros_of_the_pima_table_and_namibia():
    glucose = tables.public("MASS", "Pima.tr")["glu"].scatter(range(4), 0)
    frame = pl.DataFrame({"glucose": glucose, "country": ["NA", "DE", "FR", "US"] * 50})
    assert [len(column.disguised) for column in mdcore.profile(frame).columns] == [1, 0]


@pytest.mark.slow
def test_littles_test_gives_up_sooner_when_steps_are_costly(monkeypatch):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(60, 12))
    values[rng.random(values.shape) < 0.5] = np.nan  # Too few rows for the estimate to exist.
    steps, complete = [], PseudoRows.complete
    monkeypatch.setattr(PseudoRows, "complete", lambda *a: steps.append(1) or complete(*a))

    def steps_taken():
        steps.clear()
        assert mdcore.profile(pl.DataFrame(values)).little.reason
        return len(steps)

    unhurried = steps_taken()
    monkeypatch.setattr(little, "_EM_WORK", 1)
    assert steps_taken() < unhurried / 2
