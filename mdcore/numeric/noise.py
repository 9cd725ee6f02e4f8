"""Random numbers for rows: from one stream for a whole table, or from a stream for each row."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit, ndtri

from mdcore.numeric.arrays import Floats, Ints, compiled

Hashes = NDArray[np.uint64]
_STRIDE = np.uint64(0x9E3779B97F4A7C15)


class Noise(ABC):
    """Stands for some rows. Each call gives one new random number for each of them."""

    # If true, what a row gets must not depend on the other rows, down to the last digit.
    is_by_row: ClassVar[bool]

    @abstractmethod
    def of(self, places: Ints) -> "Noise":
        """The noise of some of these rows. A row that is named twice gets two numbers."""

    @abstractmethod
    def uniform(self, low: float = 0.0, high: float = 1.0) -> Floats: ...

    @abstractmethod
    def normal(self) -> Floats: ...

    @abstractmethod
    def logistic(self) -> Floats: ...

    @abstractmethod
    def integers(self, low: Ints | int, high: Ints | int) -> Ints:
        """From `low` up to, but without, `high`."""


@dataclass(frozen=True)
class StreamNoise(Noise):
    """The rows take turns at one generator."""

    is_by_row = False
    rng: np.random.Generator
    rows: int

    def of(self, places: Ints) -> "StreamNoise":
        return StreamNoise(self.rng, len(places))

    def uniform(self, low: float = 0.0, high: float = 1.0) -> Floats:
        return self.rng.uniform(low, high, self.rows)

    def normal(self) -> Floats:
        return self.rng.standard_normal(self.rows)

    def logistic(self) -> Floats:
        return self.rng.logistic(size=self.rows)

    def integers(self, low: Ints | int, high: Ints | int) -> Ints:
        return self.rng.integers(low, high, size=self.rows)


@dataclass(frozen=True)
class RowNoise(Noise):
    """Each row has its own SplitMix64 generator (Steele, Lea and Flood 2014).

    A row's generator moves only when that row is asked for, so no other row can change its numbers.
    """

    is_by_row = True
    states: Hashes
    places: Ints

    @classmethod
    def seeded(cls, identity_hashes: Hashes, seed: np.random.SeedSequence) -> "RowNoise":
        states = scrambled(identity_hashes ^ seed.generate_state(1, np.uint64))
        return cls(states, np.arange(len(states)))

    def of(self, places: Ints) -> "RowNoise":
        return RowNoise(self.states, self.places[places])

    def uniform(self, low: float = 0.0, high: float = 1.0) -> Floats:
        bits = scrambled(_advance(self.states, self.places)) >> np.uint64(12)
        # The half keeps the share off 0 and 1, whose normal quantiles are infinite.
        return low + (high - low) * ((bits.astype(np.float64) + 0.5) * 2.0**-52)

    def normal(self) -> Floats:
        return np.asarray(ndtri(self.uniform()))

    def logistic(self) -> Floats:
        return np.asarray(logit(self.uniform()))

    def integers(self, low: Ints | int, high: Ints | int) -> Ints:
        return low + (self.uniform() * (high - low)).astype(np.int64)


def scrambled(numbers: Hashes) -> Hashes:
    """A one-to-one hash, under which neighbouring numbers look unrelated."""
    numbers = (numbers ^ (numbers >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    numbers = (numbers ^ (numbers >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return numbers ^ (numbers >> np.uint64(31))


@compiled
def _advance(states: Hashes, places: Ints) -> Hashes:
    reached = np.empty(len(places), dtype=np.uint64)
    for i in range(len(places)):
        states[places[i]] += _STRIDE
        reached[i] = states[places[i]]
    return reached
