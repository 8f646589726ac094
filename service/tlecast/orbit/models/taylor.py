"""Series in time, cut after the square: exact first and second derivatives by plain arithmetic."""

from dataclasses import dataclass

import numpy as np

from tlecast.numerics.arrays import Floats

Number = Floats | float


@dataclass(frozen=True)
class Series:
    """A value with its first and second derivatives."""

    value: Number
    first: Number = 0.0
    second: Number = 0.0

    __array_ufunc__ = None  # make numpy leave `array * series` to the methods below

    def __add__(self, other: "Series | Number") -> "Series":
        other = other if isinstance(other, Series) else Series(other)
        return Series(self.value + other.value, self.first + other.first, self.second + other.second)

    def __mul__(self, other: "Series | Number") -> "Series":
        other = other if isinstance(other, Series) else Series(other)
        return Series(
            self.value * other.value,
            self.first * other.value + self.value * other.first,
            self.second * other.value + 2 * self.first * other.first + self.value * other.second,
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: "Series | Number") -> "Series":
        return self + other * -1.0

    def __rsub__(self, other: Number) -> "Series":
        return self * -1.0 + other

    def __pow__(self, power: float) -> "Series":
        x = self.value
        return self._chained(x**power, power * x ** (power - 1), power * (power - 1) * x ** (power - 2))

    def sin(self) -> "Series":
        return self._chained(np.sin(self.value), np.cos(self.value), -np.sin(self.value))

    def _chained(self, value: Number, slope: Number, curvature: Number) -> "Series":
        return Series(value, slope * self.first, curvature * self.first**2 + slope * self.second)
