"""A table's own covariance, kept as one number for each time."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from tlecast.errors import InputError

if TYPE_CHECKING:
    from tlecast.formats.readers.entry import Reading

MOST_SIGMAS = 1000
"""In one message. They take 38 kB, which fits beside the longest table."""


class Sigmas:
    """The root of the position covariance's trace, which is the same in all axes.

    Its rows share it, because in most formats the covariance comes after them.
    """

    def __init__(self) -> None:
        self.pairs: list[tuple[int, float]] = []
        """What the table's clock read, and the sigma in km."""
        self.is_faulty = False
        self._added = 0
        self._stride = 1

    def add(self, clock_us: int, variances_km2: Sequence[float]) -> None:
        """Zeros are what producers write for no covariance."""
        if not (min(variances_km2) >= 0.0 and math.isfinite(trace_km2 := sum(variances_km2))):
            raise InputError("bad_field", "a variance is negative or infinite")
        if trace_km2:
            self._keep((clock_us, math.sqrt(trace_km2)))

    def leave_out(self, line: int, cause: object, reading: "Reading") -> None:
        if not self.is_faulty:
            reading.note(f"line {line}: this covariance is not used: {cause}")
        self.is_faulty = True

    def _keep(self, pair: tuple[int, float]) -> None:
        """Of each run of `_stride` pairs the largest is kept, so that thinning hides no error."""
        if self._added > 1 and (self._added - 1) % self._stride:
            self.pairs[-1] = _larger(self.pairs[-1], pair)
        else:
            self.pairs.append(pair)
        self._added += 1
        if len(self.pairs) == MOST_SIGMAS - 1 and not (self._added - 1) % self._stride:
            self.pairs[1:] = map(_larger, self.pairs[1::2], self.pairs[2::2])
            self._stride *= 2
            self._added = 1 + (len(self.pairs) - 1) * self._stride

    @classmethod
    def joined(cls, parts: Iterable["Sigmas"]) -> "Sigmas":
        whole, parts = cls(), list(parts)
        whole.is_faulty = any(part.is_faulty for part in parts)
        for pair in sorted(pair for part in parts for pair in part.pairs):
            whole._keep(pair)
        return whole


def _larger(one: tuple[int, float], other: tuple[int, float]) -> tuple[int, float]:
    return one if one[1] > other[1] else other
