"""Derandomised knockoffs: e-values averaged over draws, then e-BH."""

from typing import Annotated

import numpy as np
from pydantic import Field

from koxkit.core import Filter, Selection
from koxkit.core.interfaces import level_grid
from koxkit.data.arrays import Bools, Floats
from koxkit.filters.tally import SLACK, Probability, Tally, fewest


class EValues(Filter):
    """Bounds the FDR over any number of draws, so that the selection depends little on the seed.

    With one copy and a handful of signals it selects nothing: use several copies.
    """

    name = "e-values"
    supports = frozenset({"copies", "draws"})
    citation = "Ren and Barber (2024), JRSS B 86, 122-154"
    fdr: Probability = 0.2
    """The level."""
    inner: Annotated[float, Field(gt=0, le=1)] = 0.4
    """Each draw's own level, as a share of fdr. Higher admits more features but needs more draws to agree."""

    def _apply(self, tallies: list[Tally], level: float) -> tuple[Bools, Floats]:
        # Past the last loss a higher threshold only sheds features (Fischer and Sechidis, 2025).
        stops = [(tally.estimated_fdp(1) <= self.inner * level * SLACK) | (tally.losses == 0) for tally in tallies]
        e_values = np.mean([t.e_values(t.first(stop)) for t, stop in zip(tallies, stops, strict=True)], axis=0)
        falling, p = np.sort(e_values)[::-1], len(e_values)
        passing = falling[falling * np.arange(1, p + 1) * level * SLACK >= p]
        return e_values >= passing.min(initial=np.inf), e_values

    def smallest_levels(self, contrasts: Floats, copies: int) -> Floats:
        tallies, smallest = [Tally(draw, copies) for draw in contrasts], np.full(contrasts.shape[1], np.nan)
        for level in level_grid(self):
            smallest[self._apply(tallies, level)[0]] = level
        return smallest

    def select(self, contrasts: Floats, copies: int) -> Selection:
        selected, e_values = self._apply([Tally(draw, copies) for draw in contrasts], self.fdr)
        floor = fewest(self.fdr, copies)
        why = "Too few features ranked above the winning copies in enough of the draws."
        if floor > 1:
            why += f" This filter cannot report fewer than 1/(copies * q) = {floor} features at q = {self.fdr:g}."
        why += " This does not show that no feature matters."
        return Selection(selected, None, e_values, why)
