"""A table that grows tenfold under an incremental job's rules, played without a warehouse.

A job's night takes a second, which is too long for thousands of them. `test_incremental_jobs.py`
shows that these fills are the job's own.
"""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import expit

import mdcore
from mdcore import backend
from mdcore.data.columns import blanked
from mdcore.imputation.filling import joined_results
from mdcore.numeric.threads import one_thread

TRUTH = {"mean of x": 0.0, "mean of y": 1.0, "slope of x": 0.5}
GROWTH = 1.1  # In each night, so that tenfold takes 25 nights.


def table(rows, share, seed, customers=0):
    """x and y each lose about `share` of their values, more where the complete w is high or low."""
    rng = np.random.default_rng(seed)
    w, own, noise = rng.normal(size=(3, rows))
    columns = {"id": np.arange(rows), "w": w, "x": 0.5 * w + own}
    if customers:  # New ones keep coming, and old ones return.
        who = (rng.random(rows) * np.linspace(customers / 10, customers, rows)).astype(int)
        columns["customer_id"] = who
        noise = 0.7 * noise + 0.7 * rng.normal(size=customers)[who]
    frame = pl.DataFrame(columns | {"y": 1 + 0.5 * columns["x"] + 0.4 * w + noise})
    odds = np.log(share / (1 - share))
    lost = {
        name: rng.random(rows) < expit(odds + side * w / 2) for name, side in (("x", -1), ("y", 1))
    }
    return frame.with_columns(blanked(frame[name], cells) for name, cells in lost.items())


def sizes(rows):
    found = [rows // 10]
    while found[-1] < rows:
        found.append(min(round(found[-1] * GROWTH), rows))
    return found


def _fitted(whole, options):
    dataset = backend.Dataset(backend.FramePartitions.of(whole.frame), whole)
    entity = {"entity": ["customer_id"]} if "customer_id" in whole.columns else {}
    declared, learns = mdcore.StructureOptions(**entity), options.method == "auto"
    structure = backend.find_structure(dataset, declared, learns, backend.EventLog())
    choice = backend.choose_method(whole, options, True, structure)
    return backend.fit_job_model(dataset, choice.applied(options), choice, ["id"])


def grown(frame, options, keeps="if covered"):
    """The last night's imputations, and how often every fill was drawn again."""
    parts, cohorts, redraws, done, fitted_rows = [], [], 0, 0, 0
    for rows in sizes(frame.height):
        whole = backend.read_table(frame.head(rows), key=["id"])
        if is_outgrown := rows >= 2 * fitted_rows:
            cohorts.append(backend.Cohort(0, rows))
        cohorts[-1] = cohorts[-1]._replace(rows=cohorts[-1].rows + rows - done)
        drawn = [whole.columns[name].missing[:done].mean() for name in "xy" if done]
        is_covered = backend.expected_coverage(cohorts, drawn) >= backend.LEAST_COVERAGE
        if not (is_covered or keeps == "always"):
            parts, cohorts, redraws, done = [], [backend.Cohort(rows, rows)], redraws + 1, 0
        if is_outgrown or not done:
            model, fitted_rows = _fitted(whole, options), rows
        new, old = whole.like(whole.frame[done:]), whole.like(whole.frame[:done])
        filled = model.fill(new, backend.Background(), old if done and model.kinships else None)
        parts.append(backend.renumbered(filled, np.arange(done, rows)))
        done = rows
    return replace(joined_results(parts), source=frame, structure=model.structure), redraws


def replicate(rows, share, method, customers, keeps, seed):
    """Whether each interval holds its truth, and then the count of full redraws."""
    with one_thread():
        options = mdcore.ImputeOptions(method=method, seed=seed)
        imputed, redraws = grown(table(rows, share, seed, customers), options, keeps)
        cluster = {"cluster": ["customer_id"]} if customers else {}
        means, line = mdcore.pool(imputed, **cluster), mdcore.pool(imputed, "y ~ x + w", **cluster)
    terms = zip((means["x"], means["y"], line["x"]), TRUTH.values(), strict=True)
    return [*(term.low < truth < term.high for term, truth in terms), redraws]
