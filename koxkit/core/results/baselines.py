"""A fitted model's baseline hazards as plain data, and the chances that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, StrictStr, model_validator

from koxkit.core.results.schema_types import NOT_NULL, PAIR, Chance, Number, Positive, Size, require
from koxkit.data.arrays import Bools, Floats, Ints, in_parts, members

Spans = list[list[Annotated[list[Size], PAIR]]]  # for each stratum, the first and the last time of each stretch
_LARGEST_LOG = 700.0  # whose exponential is a finite double
_ROUNDING = 1e-12  # relative to a time
_SAVED_ROUNDING = 1e-8  # relative to a saved number


@dataclass(frozen=True)
class FollowUp:
    """When the patients of each stratum were under observation, which is all that its baseline hazard speaks for.

    Attributes
    ----------
    spans
        The stretches of time in which someone was at risk.
    ample_spans
        Those in which enough were at risk for the estimate to be steady.
    share_at_start
        The share of the patients who were at risk from the start. It is below 1 with delayed entry.
    """

    spans: Spans
    ample_spans: Spans
    share_at_start: Chance


def within_spans(spans: Spans, strata: Ints, starts: Floats, times: Floats) -> Bools:
    """Tells, as (rows, times), whether one stretch of a row's stratum holds both the row's start and the time."""
    inside = np.zeros((len(strata), len(times)), dtype=bool)
    for rows in members(strata):
        for first, last in spans[strata[rows[0]]]:
            low = first * (1 - _ROUNDING)
            high = last * (1 + _ROUNDING)
            has_start = (starts[rows] >= low) & (starts[rows] <= high)
            inside[rows] |= has_start[:, None] & (times <= high)
    return inside


def _steps_of(grid: Floats, times: Floats) -> Ints:
    """Finds the point of the grid that opens each time's step."""
    return (np.searchsorted(grid, times, side="right") - 1).clip(0, len(grid) - 2)


def _share_of_step(times: Floats, left: Floats, right: Floats) -> Floats:
    widths = np.maximum(right - left, np.finfo(float).tiny)
    return (times - left).clip(0, widths) / widths


@dataclass(frozen=True)
class Baselines:
    """Cumulative hazards at a risk of zero. They are kept at round times, and not at any one patient's own.

    Attributes
    ----------
    hazards
        (causes, strata, times). A second cause is that of all competing events.
    strata
        Each one's values in the columns that define them.
    is_additive
        Whether a risk is added to the hazard. Otherwise its exponential multiplies it.
    gives
        What is predicted: "survival" or "incidence".
    times
        The grid. Format 3 has None, for the multiples of `step` from zero.
    follow_up
        Format 3 has None.
    """

    step: Positive
    last_time: Size
    hazards: list[list[list[Number]]]
    strata: Annotated[list[list[StrictStr]], Field(min_length=1)]
    is_additive: StrictBool
    gives: Literal["survival", "incidence"]
    times: Annotated[list[Size] | None, NOT_NULL] = None
    follow_up: Annotated[FollowUp | None, NOT_NULL] = None

    @model_validator(mode="after")
    def _on_one_grid(self) -> Self:
        lengths = {len(own) for cause in self.hazards for own in cause}
        require(len(lengths) == 1 and min(lengths) > 1, "its hazards are not of one length")
        require({len(cause) for cause in self.hazards} == {len(self.strata)}, "its hazards are not one a stratum")
        hazards = np.array(self.hazards)
        grid = self.grid
        require(len(grid) == min(lengths) and np.all(np.diff(grid) > 0), "its hazards do not follow its times")
        shortfall = grid[-1] - self.last_time
        require(-_SAVED_ROUNDING * grid[-1] <= shortfall <= 2 * self.step, "its hazards do not end with its follow-up")
        rises = np.diff(hazards, prepend=0.0) >= -_SAVED_ROUNDING * np.abs(hazards)
        require(self.is_additive or rises.all(), "a cumulative hazard falls")
        require(len(hazards) == 1 or self.gives == "incidence", "it has a competing hazard but gives no incidence")
        require((self.times is None) == (self.follow_up is None), "it lacks its times or its follow-up")
        if self.follow_up is not None:
            require(any(self.follow_up.spans), "its follow-up is empty")
            for spans in (self.follow_up.spans, self.follow_up.ample_spans):
                in_order = all(first <= last <= self.last_time for own in spans for first, last in own)
                require(len(spans) == len(self.strata) and in_order, "its follow-up is not that of its strata")
        return self

    @property
    def grid(self) -> Floats:
        if self.times is None:
            return np.arange(len(self.hazards[0][0]), dtype=float) * self.step
        return np.array(self.times, dtype=float)

    @property
    def first_time(self) -> float:
        """The earliest entry, from which a chance counts unless a later time is given."""
        return float(self.grid[0])

    @property
    def opening(self) -> float:
        """The earliest time that a chance may count from, which is negligibly before the first entry."""
        if self.follow_up is None:
            return self.first_time
        return min(first for spans in self.follow_up.spans for first, _ in spans)

    @property
    def takes_a_start(self) -> bool:
        """Whether every hazard is known, which a chance from a later start needs. Fine and Gray's model has one."""
        return self.gives == "survival" or len(self.hazards) > 1

    def _at_risks(self, risks: Floats, baselines: Floats, lengths: Floats) -> Floats:
        """Give the hazards at some risks, where the baselines have built up over some lengths of time."""
        if self.is_additive:
            return baselines + risks * lengths
        return np.asarray(baselines * np.exp(risks.clip(max=_LARGEST_LOG)))

    def _since_the_start(self, risks: Floats, baselines: Floats, grid: Floats, periods: Sequence[float]) -> Floats:
        """Give (causes, rows, grid) the hazard that has built up since the first time."""
        if not periods:
            return self._at_risks(risks[..., None], baselines, grid - grid[0])
        means, *changes = risks.reshape(len(periods) + 2, len(baselines), -1)
        in_steps = np.moveaxis((means + changes)[np.searchsorted(periods, grid)], 0, -1)
        return self._at_risks(in_steps, np.diff(baselines, prepend=0.0), np.diff(grid, prepend=grid[0])).cumsum(axis=-1)

    def _accrued(self, hazards: Floats, grid: Floats, given: Floats | None) -> Floats:
        """Count (causes, rows, grid) hazards from each row's own time, if it has one."""
        if given is not None:
            rows = np.arange(len(given))
            before = _steps_of(grid, given)
            beyond = _share_of_step(given, grid[before], grid[before + 1])
            passed = hazards[:, rows, before] * (1 - beyond) + hazards[:, rows, before + 1] * beyond
            hazards = (hazards - passed[..., None]) * (grid > given[:, None])
        if self.is_additive:  # whose estimate need not rise
            return np.maximum.accumulate(hazards.clip(0), axis=-1)
        return hazards

    def chances(
        self, risks: Floats, strata: Ints, times: Floats, given: Floats | None = None, periods: Sequence[float] = ()
    ) -> Floats:
        """Gives (rows, times) the chance of the event by then, for a patient who is free of any event at `given`.

        With H the hazard of all causes since then, it is 1 - exp(-H). With competing events each step's share of that
        goes to the causes in proportion to their hazards, as in Aalen and Johansen's estimate. It is linear within a
        step of the grid, and NaN where the stratum was not followed all the way.

        `risks` are (causes, rows). If they change at the times `periods`, what each period adds to them follows.
        """
        hazards = np.array(self.hazards)
        grid = self.grid
        starts = np.full(len(strata), grid[0]) if given is None else given
        if len(hazards) == 1 and not self.is_additive:  # so that a chance needs only the ends of its own steps
            steps = _steps_of(grid, np.r_[times, np.unique(starts)])
            needed = np.unique(np.r_[0, steps, steps + 1, np.searchsorted(grid, periods)])
            grid = grid[needed]
            hazards = hazards[..., needed]
        before = _steps_of(grid, times)
        chances = np.empty((len(strata), len(times)))
        for rows in in_parts(len(strata), len(grid)):
            own = None if given is None else given[rows]
            built_up = self._since_the_start(risks[:, rows], hazards[:, strata[rows]], grid, periods)
            curves = _incidence(self._accrued(built_up, grid, own))
            beyond = _share_of_step(times, np.maximum(grid[before], starts[rows, None]), grid[before + 1])
            chances[rows] = curves[:, before] * (1 - beyond) + curves[:, before + 1] * beyond
        if self.follow_up is not None:
            chances[~within_spans(self.follow_up.spans, strata, starts, times)] = np.nan
        return chances


def _incidence(hazards: Floats) -> Floats:
    """Turns the cumulative hazards of each cause into the cumulative incidence of the first."""
    ended = -np.expm1(-hazards.sum(axis=0))
    if len(hazards) == 1:
        return ended
    jumps = np.diff(hazards, prepend=0.0, axis=-1)
    shares = jumps[0] / jumps.sum(axis=0).clip(np.finfo(float).tiny)
    return np.cumsum(np.diff(ended, prepend=0.0, axis=-1) * shares, axis=-1)
