"""The peers, each with the fastest settings that we know to give the same model, on both cores.

A peer that has no threads of its own makes its imputations in two processes.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec

import polars as pl
from joblib import Parallel, delayed
from measuring import Measured, measured
from r_peers import has_package, run_r

CORES = 2


@dataclass(frozen=True)
class Peer:
    """The value of `run` is the completed tables, or None."""

    name: str
    is_installed: Callable[[], bool]
    run: Callable[[pl.DataFrame], Measured]


def _in_r(name: str, package: str, call: str, tables: str = "list(data[0, ])") -> Peer:
    code = (
        f"suppressMessages(library({package}))\n"
        f"seconds <- system.time(fit <- {call})[['elapsed']]\n"
        f"cat('\\n', seconds); result <- do.call(rbind, {tables})"
    )

    def run(frame: pl.DataFrame) -> Measured:
        # Forked processes already fill both cores, so more threads would only get in the way.
        result, printed = run_r(code, frame, 1 if "cores" in call or "ncpus" in call else CORES)
        return Measured(list(result.iter_slices(frame.height)) or None, float(printed.split()[-1]))

    return Peer(name, lambda: has_package(package), run)


def mice(m: int, sweeps: int, tuned: bool = True) -> Peer:
    """Tuned, it solves by cross-products, and does not search each model for collinear columns."""
    settings = ", ls.meth = 'ridge', eps = 0, remove.collinear = FALSE" * tuned
    own = f"mice(data, m = {m // CORES}, maxit = {sweeps}, printFlag = FALSE, seed = k{settings})"
    call = f"parallel::mclapply(1:{CORES}, function(k) {own}, mc.cores = {CORES})"
    tables = "unlist(lapply(fit, complete, 'all'), recursive = FALSE)"
    return _in_r("R mice, " + ("tuned" if tuned else "defaults"), "mice", call, tables)


AMELIA_EM = _in_r(
    "Amelia", "Amelia", "amelia(data, m = 1, boot.type = 'none', tolerance = 1e-6, p2s = 0)"
)
AMELIA = _in_r(
    "Amelia",
    "Amelia",
    f"amelia(data, m = 4, p2s = 0, parallel = 'multicore', ncpus = {CORES})",
    "fit$imputations",
)


def _in_processes(work: Callable[[int], object], count: int) -> Measured:
    """The processes are started, and import the work, before the clock does."""
    with Parallel(CORES) as spread:
        spread(delayed(_import_peers)() for _ in range(CORES))
        return measured(spread, (delayed(work)(seed) for seed in range(count)))


def _import_peers() -> None:
    import sklearn.impute  # noqa: F401


def _sklearn_once(frame: pl.DataFrame, seed: int) -> pl.DataFrame:
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    imputer = IterativeImputer(
        max_iter=5, sample_posterior=True, skip_complete=True, random_state=seed
    )
    return pl.DataFrame(imputer.fit_transform(frame.to_numpy()), frame.columns)


def _set_up_and_sweep(set_up: Callable[[], object], sweep: Callable) -> tuple[float, float]:
    start = time.perf_counter()
    state = set_up()
    middle = time.perf_counter()
    sweep(state)
    return middle - start, time.perf_counter() - middle


def _statsmodels_once(frame: pl.DataFrame, _seed: int) -> tuple[float, float]:
    from statsmodels.imputation.mice import MICEData

    return _set_up_and_sweep(partial(MICEData, frame.to_pandas()), lambda data: data.update_all(1))


def statsmodels(m: int, sweeps: int) -> Peer:
    """Estimated from one sweep in each process. The set-up counts once for each imputation."""

    def run(frame: pl.DataFrame) -> Measured:
        set_up, sweep = max(_in_processes(partial(_statsmodels_once, frame), CORES).value, key=sum)
        return Measured(None, m / CORES * (set_up + sweeps * sweep))

    return Peer("statsmodels, estimated", lambda: bool(find_spec("statsmodels")), run)


def miceforest(m: int, sweeps: int) -> Peer:
    """Estimated from one sweep of one imputation, whose trees use both cores."""

    def run(frame: pl.DataFrame) -> Measured:
        from miceforest import ImputationKernel

        set_up, sweep = _set_up_and_sweep(
            partial(ImputationKernel, frame.to_pandas(), save_all_iterations_data=False),
            lambda kernel: kernel.mice(1),
        )
        return Measured(None, set_up + m * sweeps * sweep)

    return Peer("miceforest, estimated", lambda: bool(find_spec("miceforest")), run)


def _pingouin(frame: pl.DataFrame) -> Measured:
    import pingouin

    return replace(measured(pingouin.multivariate_normality, frame.to_numpy()), value=None)


SKLEARN = Peer(
    "scikit-learn", lambda: True, lambda frame: _in_processes(partial(_sklearn_once, frame), 5)
)
PINGOUIN = Peer("pingouin", lambda: bool(find_spec("pingouin")), _pingouin)
