"""The peers, each at its defaults. Where a part of the work stands for all, time is scaled up."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.util import find_spec

import polars as pl
from measuring import Measured, measured
from r_peers import has_package, run_r


@dataclass(frozen=True)
class Peer:
    """`run` returns the completed tables, or None. `scale` is all of the work over its part."""

    name: str
    is_installed: Callable[[], bool]
    run: Callable[[pl.DataFrame], Measured]
    scale: int = 1


def _in_r(
    package: str, call: str, tables: str = "list(data[0, ])"
) -> Callable[[pl.DataFrame], Measured]:
    code = (
        f"suppressMessages(library({package})); before <- sum(gc(reset = TRUE)[, 2])\n"
        f"seconds <- system.time(fit <- {call})[['elapsed']]\n"
        f"cat('\\n', seconds, sum(gc()[, 6]) - before); result <- do.call(rbind, {tables})"
    )

    def run(frame: pl.DataFrame) -> Measured:
        result, printed = run_r(code, frame)
        seconds, megabytes = map(float, printed.split()[-2:])
        return Measured(list(result.iter_slices(frame.height)) or None, seconds, megabytes * 2**20)

    return run


def mice(m: int, sweeps: int, scale: int = 1) -> Peer:
    call = f"mice(data, m = {m}, maxit = {sweeps}, printFlag = FALSE)"
    return Peer(
        "R mice", lambda: has_package("mice"), _in_r("mice", call, "complete(fit, 'all')"), scale
    )


AMELIA_EM = Peer(
    "Amelia",
    lambda: has_package("Amelia"),
    _in_r("Amelia", "amelia(data, m = 1, boot.type = 'none', tolerance = 1e-6, p2s = 0)"),
)
AMELIA = Peer(
    "Amelia",
    lambda: has_package("Amelia"),
    _in_r("Amelia", "amelia(data, m = 5, p2s = 0)", "fit$imputations"),
)


def _sklearn_once(data, seed: int):
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    return IterativeImputer(max_iter=5, sample_posterior=True, random_state=seed).fit_transform(
        data
    )


def _in_python(
    name: str, module: str, call: Callable[[pl.DataFrame], object], scale: int = 1
) -> Peer:
    return Peer(name, lambda: bool(find_spec(module)), lambda frame: measured(call, frame), scale)


def _sklearn(frame: pl.DataFrame) -> list[pl.DataFrame]:
    return [pl.DataFrame(_sklearn_once(frame.to_numpy(), seed), frame.columns) for seed in range(5)]


def _statsmodels(frame: pl.DataFrame) -> None:
    from statsmodels.imputation.mice import MICEData

    MICEData(frame.to_pandas()).update_all(1)


def _miceforest(frame: pl.DataFrame) -> None:
    from miceforest import ImputationKernel

    ImputationKernel(frame.to_pandas(), num_datasets=1, random_state=1).mice(1)


def _pingouin(frame: pl.DataFrame) -> None:
    import pingouin

    pingouin.multivariate_normality(frame.to_numpy())


SKLEARN = _in_python("scikit-learn", "sklearn", _sklearn)
STATSMODELS = _in_python("statsmodels", "statsmodels", _statsmodels, 25)
MICEFOREST = _in_python("miceforest", "miceforest", _miceforest, 25)
PINGOUIN = _in_python("pingouin", "pingouin", _pingouin)


def pandas_script(url: str) -> Peer:
    """Reads once; one of the five imputations is made and written, and counted five times."""

    def run(_: pl.DataFrame) -> Measured:
        import pandas as pd
        import sqlalchemy as sa

        engine = sa.create_engine(
            url.replace("postgresql", "postgresql+psycopg", 1), poolclass=sa.NullPool
        )
        read = measured(pd.read_sql, "SELECT * FROM tall", engine)

        def impute_and_write() -> None:
            filled = pd.DataFrame(
                _sklearn_once(read.value.to_numpy(), 0), columns=read.value.columns
            )
            filled.to_sql("filled", engine, index=False, chunksize=50_000)

        one = measured(impute_and_write)
        return replace(
            read,
            value=None,
            seconds=read.seconds + 5 * one.seconds,
            peak_bytes=max(read.peak_bytes, one.peak_bytes),
        )

    return Peer("pandas and scikit-learn", lambda: True, run)
