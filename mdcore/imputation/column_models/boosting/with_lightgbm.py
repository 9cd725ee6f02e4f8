"""Growing boosted trees with LightGBM."""

import re
from typing import Any

import numpy as np

from mdcore.imputation.column_models.boosting.ensemble import Ensemble, Growth, Splits
from mdcore.imputation.column_models.boosting.lightgbm_library import Session, as_text, grown
from mdcore.numeric.arrays import Floats

_ROUNDS_A_CHECK = 6
_SMALLEST_STEP = 0.004  # As a share of the loss, between two checks.


def grow(
    rows: Floats, response: Floats, levels: int, splits: Splits, growth: Growth
) -> list[Ensemble]:
    """The ensembles grow in step and stop together, so no fold's own rows tune it alone."""
    settings = {
        "objective": "multiclass" if levels > 2 else "binary" if levels else "l2",
        "num_class": levels if levels > 2 else 1,
        "learning_rate": growth.learning_rate,
        "num_leaves": growth.leaves,
        "max_depth": 8,
        "min_data_in_leaf": growth.smallest_leaf,
        "lambda_l2": 1.0,
        "feature_fraction": 0.7 if rows.shape[1] > 3 else 1,
        "min_data_in_bin": 1,
        "use_missing": False,
        "enable_bundle": False,
        "feature_pre_filter": False,
        "force_col_wise": True,
        "num_threads": 1,
        "deterministic": True,
        "verbosity": -1,
    }
    least, best = np.inf if levels else float(response.var()), 1
    with Session(settings) as session:
        table = session.table(rows, response)
        boosters = [session.booster(table, kept, held) for kept, held in splits]
        for rounds in range(_ROUNDS_A_CHECK, growth.most_rounds + 1, _ROUNDS_A_CHECK):
            loss = float(np.mean([grown(booster, _ROUNDS_A_CHECK) for booster in boosters]))
            best = rounds if loss < least else best
            if not loss < least * (1 - _SMALLEST_STEP):
                break
            least = loss
        return [_parsed(as_text(booster, best), levels) for booster in boosters]


def _parsed(text: str, levels: int) -> Ensemble:
    """The text numbers a tree's splits from 0 and its leaves from -1. Here the leaves come last."""

    def numbers(key: str, dtype: type) -> Any:
        return np.array(" ".join(re.findall(f"\n{key}=(.*)", text)).split(), dtype)

    splits = numbers("num_leaves", np.int64) - 1
    is_split = np.repeat(np.tile([True, False], len(splits)), np.c_[splits, splits + 1].ravel())
    predictor, cut = np.full(len(is_split), -1), np.zeros(len(is_split))
    predictor[is_split] = numbers("split_feature", np.int64)
    cut[is_split], cut[~is_split] = numbers("threshold", float), numbers("leaf_value", float)
    own = np.c_[numbers("left_child", np.int64), numbers("right_child", np.int64)]
    children = np.zeros((len(is_split), 2), np.int64)
    children[is_split] = np.where(own < 0, np.repeat(splits, splits)[:, None] + ~own, own)
    baseline = np.zeros(levels if levels > 2 else 1)  # It is part of the first trees.
    return Ensemble.of_nodes(baseline, 2 * splits + 1, predictor, cut, children, levels == 2)
