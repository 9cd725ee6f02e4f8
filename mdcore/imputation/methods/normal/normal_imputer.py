"""What the methods that fill from a normal model share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from mdcore.data.dataset import Dataset
from mdcore.data.partitions import Partition
from mdcore.data.sample_encoding import SampleEncoding
from mdcore.data.variables import Draw, Variable
from mdcore.estimation.normal_model import Normal
from mdcore.estimation.pseudo_rows import PseudoRows, merged
from mdcore.events import EventLog
from mdcore.imputation.imputer import FittedImputer, Imputer, NewRows
from mdcore.imputation.methods.chained.fitted_chain import FittedChain, fit_chain
from mdcore.imputation.methods.normal.joint_normal import JointNormal, NormalDraws
from mdcore.imputation.methods.normal.normal_rows import NormalRows
from mdcore.imputation.request import Outcome, Request, Stream
from mdcore.imputation.traits import ModelTraits
from mdcore.numeric.arrays import Floats, bootstrap_counts
from mdcore.numeric.threads import in_threads, single_threaded_blas
from mdcore.options import ImputeOptions


@dataclass(frozen=True)
class FittedNormal(FittedImputer, tag="normal"):
    means: Sequence[Floats]  # One for each imputation.
    covariances: Sequence[Floats]
    has_noise: bool
    categories: FittedChain | None  # Draws them, given the completed numbers.

    @cached_property
    def _normals(self) -> list[Normal]:
        return list(map(Normal, self.means, self.covariances))

    def for_best_values(self) -> "FittedNormal":
        return replace(self, has_noise=False)

    def draw(self, rows: NewRows, imputation: int) -> dict[str, Draw]:
        table, model = NormalRows(rows.variables, rows.events), self._normals[imputation]
        if not self.has_noise:
            return table.best_values(model)
        numbers = table.draw_numbers(model, rows.noise)
        return self.categories.complete(numbers, rows, imputation) if self.categories else numbers


class NormalImputer(Imputer):
    own_models: ClassVar[Mapping[str, ModelTraits]] = {"normal": ModelTraits()}

    def has_noise(self, options: ImputeOptions) -> bool:
        return True

    @abstractmethod
    def estimate(self, joint: JointNormal, request: Request) -> NormalDraws:
        """Each imputation's μ and Σ, and the table's gaps drawn under them."""

    def impute(self, variables: Sequence[Variable], request: Request) -> Outcome:
        return self._run(variables, request).outcome

    def fit(self, variables: Sequence[Variable], request: Request) -> FittedNormal:
        found, has_noise = self._run(variables, request), self.has_noise(request.options)
        models = {variable.name: "normal" for variable in variables}
        chain = None
        if categories := [v for v in variables if v.is_category and has_noise]:
            chain = fit_chain(variables, categories, found.outcome.imputations, request)
            models |= chain.models
        means, covariances = [n.mean for n in found.normals], [n.covariance for n in found.normals]
        return FittedNormal(models, means, covariances, has_noise, chain)

    def _run(self, variables: Sequence[Variable], request: Request) -> NormalDraws:
        joint = JointNormal(variables, request, self.has_noise(request.options))
        if not isinstance(shared := request.shared, NormalDraws):
            return self.estimate(joint, request)
        pairs = list(zip(shared.normals, request.generators(), strict=True))
        imputations = in_threads(lambda pair: joint.draw(*pair), pairs, joint.values.size)
        return NormalDraws(Outcome(imputations, joint.models), shared.normals)


def merged_pseudo_rows(
    dataset: Dataset, request: Request, resamples: int
) -> list[PseudoRows] | None:
    """Those of the whole table, and then of each resample. None if they are too many to hold."""
    parts = dataset.map(partial(_pseudo_rows, dataset.encoding, request.options, resamples))
    totals = next(parts)
    for part in parts:
        totals = [merged(total, more) for total, more in zip(totals, part, strict=True)]
        if not all(totals):
            request.events.note(
                "fitted_by_batch",
                "Nearly every row has its own pattern, so each batch fits its own normal model.",
            )
            return None
    return [total for total in totals if total]


def _pseudo_rows(
    encoding: SampleEncoding, options: ImputeOptions, resamples: int, partition: Partition
) -> list[PseudoRows | None]:
    events = EventLog()
    encoded = encoding.encode(encoding.sample.like(partition.frame), events)
    rows = NormalRows([column.variable for column in encoded.values()], events)
    seed = np.random.SeedSequence(options.seed, spawn_key=(Stream.FITTING, 0, partition.index))

    def compressed(rng: np.random.Generator | None) -> PseudoRows | None:
        weights = bootstrap_counts(rng, len(rows.values)) if rng else None
        return rows.compressed(weights)

    with single_threaded_blas():
        generators = map(np.random.default_rng, seed.spawn(resamples))
        return in_threads(compressed, [None, *generators], rows.values.size)
