"""Print how often `cluster` covers the truth, and how far its errors are from R's.

python benchmarks/clustered_errors.py [coverage | tests | warnings | r] [REPLICATIONS]

The tables have no gaps, so that the errors are judged apart from any imputation model.
"""

import datetime as dt
import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl
from r_peers import has_package, run_r
from scipy.signal import lfilter

import mdcore
from mdcore.structure.findings import Entity, Structure

Maker = Callable[[np.random.Generator], pl.DataFrame]
START = np.datetime64(dt.date(2020, 1, 1))


def table(rng: np.random.Generator, latent: Callable[[], np.ndarray], **keys) -> pl.DataFrame:
    """Columns that are related from row to row, but unrelated to each other."""
    y, x, z = latent(), latent(), latent()
    columns = {"y": y, "x": x, "z": z, "yes": y > 0, "high": x > 0}
    return pl.DataFrame({**keys, **columns, "count": rng.poisson(np.exp(y / 3))})


def schools(count: int, spread: float = 0.0, effect: float = 0.7) -> Maker:
    def make(rng: np.random.Generator) -> pl.DataFrame:
        sizes = np.ceil(20 * np.exp(spread * rng.normal(size=count))).astype(int)
        who = np.repeat(np.arange(count), sizes)
        return table(
            rng,
            lambda: effect * rng.normal(size=count)[who] + rng.normal(size=len(who)),
            school=who,
        )

    return make


def crossed(rng: np.random.Generator) -> pl.DataFrame:
    who, what = rng.integers(60, size=1500), rng.integers(40, size=1500)
    return table(
        rng,
        lambda: (rng.normal(size=60)[who] + rng.normal(size=40)[what]) / 2 + rng.normal(size=1500),
        customer=who,
        product=what,
    )


def autoregressive(rng: np.random.Generator, rho: float, *shape: int) -> np.ndarray:
    shocks = rng.normal(size=(*shape[:-1], shape[-1] + 200)) * np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], shocks)[..., 200:]


def series(rho: float, points: int = 300, noise: float = 0.0) -> Maker:
    return lambda rng: table(
        rng,
        lambda: autoregressive(rng, rho, points) + noise * rng.normal(size=points),
        day=START + np.arange(points),
        trend=np.arange(points) / points,
    )


def panel(effect: float) -> Maker:
    def make(rng: np.random.Generator) -> pl.DataFrame:
        def latent() -> np.ndarray:
            own = autoregressive(rng, 0.8, 30, 150) + effect * rng.normal(size=(30, 1))
            return (own + autoregressive(rng, 0.8, 150) / 2).ravel()

        days = np.tile(START + np.arange(150), 30)
        return table(rng, latent, store=np.repeat(np.arange(30), 150), day=days)

    return make


# Each is a model, a formula whose last term is judged, and that term's true value.
MODELS = [
    ("mean", "y", 0),
    ("proportion", "yes", 0.5),
    ("correlation", "y ~ x", 0),
    ("odds_ratio", "yes ~ high", 1),
    ("linear", "y ~ x", 0),
    ("logistic", "yes ~ x", 0),
    ("poisson", "count ~ x", 0),
]
MEAN_AND_SLOPE = [MODELS[0], MODELS[4]]
CASES: dict[str, tuple[Maker, list[str], list]] = {
    "30 equal clusters": (schools(30), ["school"], MODELS),
    "30 very unequal clusters": (schools(30, 1.0), ["school"], MODELS),
    "10 equal clusters": (schools(10), ["school"], MEAN_AND_SLOPE),
    "60 customers by 40 products": (crossed, ["customer", "product"], MEAN_AND_SLOPE),
    "AR(1) of 0.8, 300 days": (series(0.8), ["day"], [*MODELS, ("linear", "y ~ trend", 0)]),
    "AR(1) of 0.95, 300 days": (series(0.95), ["day"], MEAN_AND_SLOPE),
    "AR(1) of 0.95 in noise, 2,000 days": (series(0.95, 2000, 2), ["day"], MEAN_AND_SLOPE),
    "independent, 300 days": (series(0), ["day"], MEAN_AND_SLOPE),
    "panel of 30 by 150, AR(1) of 0.8": (panel(0), ["day"], MEAN_AND_SLOPE),
    "the same with store effects": (panel(1), ["store", "day"], MEAN_AND_SLOPE),
}


def imputations(make: Maker, replications: int, method: str = "mean", **options):
    for seed in range(replications):
        yield mdcore.impute(make(np.random.default_rng(seed)), method, **options)


def coverage(replications: int) -> None:
    print(
        "| Rows | Model | Covers without `cluster` | With it | Median df |\n|---|---|---|---|---|"
    )
    for name, (make, cluster, models) in CASES.items():
        found = np.zeros((replications, len(models), 3))
        for own, imputed in zip(found, imputations(make, replications), strict=True):
            for cell, (model, formula, truth) in zip(own, models, strict=True):
                for j, given in enumerate([[], cluster]):
                    term = mdcore.pool(imputed, formula, model=model, cluster=given).terms[-1]
                    cell[j], cell[2] = term.low <= truth <= term.high, term.df
        for (model, formula, _), own in zip(models, found.swapaxes(0, 1), strict=True):
            plain, clustered = own[:, :2].mean(axis=0)
            cells = f"{plain:.1%} | {clustered:.1%} | {np.median(own[:, 2]):.0f}"
            print(f"| {name} | {model}, {formula} | {cells} |", flush=True)


def joint_tests(replications: int) -> None:
    print("| Rows | D1 rejects a true null at 5% | D2 |\n|---|---|---|")
    for name in ("30 equal clusters", "30 very unequal clusters", "AR(1) of 0.8, 300 days"):
        make, cluster, _ = CASES[name]
        tests = (
            mdcore.pool(imputed, "y ~ x * z", against="y ~ 1", cluster=cluster).tests
            for imputed in imputations(make, replications, "hotdeck", m=5)
        )
        first, second = np.mean([[test.p_value < 0.05 for test in own] for own in tests], axis=0)
        print(f"| {name} | {first:.1%} | {second:.1%} |", flush=True)


def warnings(replications: int) -> None:
    print("| Rows | `rows_not_independent` in the column means |\n|---|---|")
    by_school = Structure(entities=(Entity(("school",)),))
    cases = {
        "independent, in 5 clusters": (schools(5, effect=0), by_school),
        "independent, in 30 very unequal clusters": (schools(30, 1.0, 0), by_school),
        "independent, 300 days": (series(0), Structure()),
        "30 equal clusters": (schools(30), by_school),
        "AR(1) of 0.8, 300 days": (series(0.8), Structure()),
    }
    for name, (make, structure) in cases.items():
        warned = [
            any(event.code == "rows_not_independent" for event in pooled.events)
            for imputed in imputations(make, replications)
            for pooled in [
                mdcore.pool(
                    replace(imputed, structure=structure), "y + x + z + count", model="mean"
                )
            ]
        ]
        print(f"| {name} | {np.mean(warned):.1%} |", flush=True)


def against_r(_: int) -> None:
    if not has_package("clubSandwich"):
        print("R's clubSandwich is not installed.")
        return
    print("| Model | Largest relative distance from clubSandwich: error | df |\n|---|---|---|")
    frame = schools(30, 1.0)(np.random.default_rng(0)).cast({"yes": int})
    for model, formula, family in [
        ("linear", "y ~ x + z", "gaussian"),
        ("logistic", "yes ~ x + z", "binomial"),
        ("poisson", "count ~ x + z", "poisson"),
    ]:
        code = f"""fit <- glm({formula}, {family}, data)
            result <- as.data.frame(clubSandwich::coef_test(fit, "CR2", cluster = data$school))"""
        theirs = run_r(code, frame)[0].select("SE", pl.col("^df(_Satt)?$")).to_numpy()
        pooled = mdcore.pool(mdcore.impute(frame, "mean"), formula, model=model, cluster="school")
        ours = np.array([(term.std_error, term.df) for term in pooled.terms])
        error, df = np.abs(ours / theirs - 1).max(axis=0)
        print(f"| {model} | {error:.1e} | {df:.1e} |", flush=True)


PARTS = {"coverage": coverage, "tests": joint_tests, "warnings": warnings, "r": against_r}

if __name__ == "__main__":
    for part in sys.argv[1:2] or PARTS:
        PARTS[part](int(sys.argv[2]) if sys.argv[2:] else 1000)
        print()
