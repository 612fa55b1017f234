"""One of the user's columns in a fitted model: its range, its terms and their coefficients."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import StrictStr, model_validator

from koxkit.core.results.schema_types import NOT_NULL, PAIR, Label, Number, Size, is_rising, require
from koxkit.data.arrays import Bools, Floats

_QUANTILES = 5
_WILD = 0.5  # how far beyond the fitted range a wild value lies, as a share of that range


def less(term: str, number: float) -> str:
    """Write a term less a number, with all of the number's digits."""
    if not number:
        return term
    return f"{term} {'-' if number > 0 else '+'} {abs(number):.12g}"


@dataclass(frozen=True)
class Input:
    """One of the user's columns. Its values are numbers, or positions among its levels.

    Attributes
    ----------
    usual
        What stands in for a missing value.
    typical
        A number's values, if it has few. Otherwise `quantiles` are kept, to tell another unit by.
    limits
        The range beyond which its effect is flat, or None.
    shift
        If not None, it acts through the logarithm of itself plus this.
    coef
        For each cause: one for each of the `terms`.
    extent
        The range of a number's values but for outliers, rounded outwards. Format 3 has None.
    knots
        Those of a cubic spline, after any logarithm. Format 3 has None, and a logarithm from the first centile up.
    changes
        (periods, causes, terms): what each period adds to the coefficients, if they change with time.
    """

    label: Label
    levels: list[StrictStr]
    usual: Number
    typical: list[Number]
    quantiles: list[Number]
    limits: Annotated[list[Number], PAIR] | None
    shift: Size | None
    coef: list[list[Number]]
    extent: Annotated[list[Number] | None, PAIR, NOT_NULL] = None
    knots: Annotated[list[Number] | None, NOT_NULL] = None
    changes: Annotated[list[list[list[Number]]] | None, NOT_NULL] = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        for coef in [self.coef, *(self.changes or [])]:
            require({len(own) for own in coef} == {len(self.terms)}, "its coefficients are too few or too many")
            require(len(coef) == len(self.coef), "its changes are not one set a cause")
        if self.levels:
            require(self.usual in range(len(self.levels)), "its usual level is none of its levels")
            require(len(set(self.levels)) == len(self.levels), "a level is there twice")
            return self
        require(self.typical or len(self.quantiles) == _QUANTILES, "it has no range")
        ranges = (self.typical, self.quantiles, self.limits, self.extent, self.knots)
        require(all(map(is_rising, ranges)), "its range is out of order")
        require(self.usual in (self.typical or self.quantiles), "its usual value is not its median")
        require(self.shift is None or self._floor + self.shift > 0, "its logarithm is undefined")
        return self

    @property
    def fitted_range(self) -> tuple[float, float]:
        """The least and the greatest of the numbers that the model speaks for."""
        if known := self.extent or self.typical or self.limits:
            return known[0], known[-1]
        least, lower, _, upper, most = self.quantiles  # of which the first and the last are centiles
        low = 2 * least - lower
        if least >= 0:
            low = max(low, 0.0)
        return low, 2 * most - upper

    @property
    def _floor(self) -> float:
        """The least number whose logarithm was fitted."""
        return (self.typical or self.quantiles)[0] if self.knots is None else self.fitted_range[0]

    def wild(self, values: Floats) -> Bools:
        """Mark the numbers that lie far outside the fitted range, or look like a negative code for a missing one."""
        if self.levels:
            return np.zeros(len(values), dtype=bool)
        low, high = self.fitted_range
        room = _WILD * (high - low)
        bottom = low - room
        top = high + room
        if self.shift is not None:
            ratio = ((high + self.shift) / (self._floor + self.shift)) ** _WILD
            top = (high + self.shift) * ratio
            if self.knots is not None:
                bottom = (low + self.shift) / ratio - self.shift
        is_code = (values < 0) & (low >= 0) & (values == np.round(values))
        return (values < bottom) | (values > top) | is_code

    def columns(self, values: Floats) -> Floats:
        """Give (rows, terms) what the coefficients multiply. A wild number counts as the edge of the fitted range."""
        values = np.where(np.isnan(values), self.usual, values)
        if self.levels:
            return (values[:, None] == np.arange(len(self.levels))).astype(float)
        values = np.where(self.wild(values), values.clip(*self.fitted_range), values)
        if self.limits is not None:
            values = values.clip(self.limits[0], self.limits[1])
        if self.shift is not None:
            if self.knots is None:
                values = values.clip(self._floor)
            values = np.log(values + self.shift)
        beyond = (values[:, None] - np.array(self.knots or [])).clip(0)
        return np.column_stack([values, beyond * beyond * beyond])

    def on_its_scale(self, term: str) -> str:
        """Write a term within the logarithm, if there is one."""
        return term if self.shift is None else f"log({less(term, -self.shift)})"

    @property
    def terms(self) -> list[str]:
        """Each of the `columns` as a formula."""
        if self.levels:
            return [f"{self.label}={level}" for level in self.levels]
        term = str(self.label)
        if self.limits is not None:
            term = f"min(max({term}, {self.limits[0]:.12g}), {self.limits[1]:.12g})"
        if self.shift is not None and self.knots is None:
            term = f"max({term}, {self._floor:.12g})"
        term = self.on_its_scale(term)
        return [term, *(f"max({less(term, knot)}, 0)^3" for knot in self.knots or [])]
