import lightgbm
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from mdcore.events import EventLog
from mdcore.imputation.column_models.boosting import folds, with_lightgbm, with_sklearn
from mdcore.imputation.column_models.boosting.folds import boost, dealt_folds, log_shares


def table(levels, count=400):
    rows = np.random.default_rng(0).normal(size=(count, 3))
    product = rows[:, 0] * rows[:, 1]
    return rows, 1.0 * np.digitize(product, [0, 0.5][: levels - 1]) if levels else product


def predicted(ensemble, rows, levels):
    found = ensemble.predict(rows)
    return np.exp(log_shares(found)) if levels else found[:, 0]


@pytest.mark.parametrize("levels", [0, 2, 3])
def test_exported_trees_predict_as_scikit_learn_does(levels):
    rows, response = table(levels)
    kind = HistGradientBoostingClassifier if levels else HistGradientBoostingRegressor
    model = kind(max_iter=20, early_stopping=True, random_state=0).fit(rows, response)
    best = int(np.argmax(model.validation_score_))
    staged = model.staged_predict_proba(rows) if levels else model.staged_predict(rows)
    found = predicted(with_sklearn._exported(model, levels), rows, levels)
    assert_allclose(found, list(staged)[best - 1], atol=1e-9)


@pytest.mark.parametrize("levels", [0, 2, 3])
@pytest.mark.parametrize("smallest_leaf", [3, 300])
def test_parsed_trees_predict_as_lightgbm_does(levels, smallest_leaf):
    rows, response = table(levels)
    settings = {"objective": {0: "l2", 2: "binary", 3: "multiclass"}[levels], "verbosity": -1}
    settings |= {"num_class": 3 if levels == 3 else 1, "min_data_in_leaf": smallest_leaf}
    model = lightgbm.train(settings | {"num_threads": 1}, lightgbm.Dataset(rows, response), 20)
    found = predicted(with_lightgbm._parsed(model.model_to_string(), levels), rows, levels)
    assert_allclose(found[:, 1] if levels == 2 else found, model.predict(rows), atol=1e-9)


@pytest.mark.parametrize("has_lightgbm", [True, False])
def test_trees_find_a_product_and_are_refused_for_noise(has_lightgbm, monkeypatch):
    if not has_lightgbm:
        monkeypatch.setattr(folds, "library", lambda: None)
    (rows, product), rng, events = table(0, 1000), np.random.default_rng(1), EventLog()
    parts, noise = dealt_folds(product, 0, rng), rng.normal(size=1000)
    found = boost(rows, product, 0, product**2, 100, parts, events)
    assert np.corrcoef(found.predictions[:, 0], product)[0, 1] > 0.9
    assert boost(rows, noise, 0, noise**2, 100, parts, events) is None
    assert [event.code for event in events.freeze()] == ["slower_trees"] * (not has_lightgbm)
