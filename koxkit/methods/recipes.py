"""The named recipes. docs/default.md gives the reasons for the default's choices."""

import math

from koxkit.core import Filter
from koxkit.filters import EValues, KnockoffPlus
from koxkit.methods.knockoffs.named import Named
from koxkit.methods.knockoffs.recipe import KnockoffRecipe
from koxkit.samplers import Adaptive, Auto, Equi, Gaussian, MaxEnt
from koxkit.statistics import LCD, BayesFactor

_NARROW = 100  # columns
# With 1 / fdr copies a lone signal can be reported, but only if every draw agrees; hence some more. On a narrow
# table signals are often alone, and copies are cheap.
_SPARE_COPIES, _SPARE_IF_NARROW = 1.2, 1.6
_FEWEST_COPIES, _MOST_COPIES = 3, 24
_FEWEST_DRAWS, _MOST_DRAWS = 10, 30
_COPIED_CELLS, _DRAWN_CELLS = 60_000_000, 100_000_000  # the budgets of a large table
_INNER = 0.3
_PENALTY_SCALE = 0.55


def _copies(rows: int, columns: int, fdr: float) -> int:
    spare = _SPARE_IF_NARROW if columns <= _NARROW else _SPARE_COPIES
    wanted = math.ceil(spare / fdr - 1e-9)
    affordable = _COPIED_CELLS // (rows * columns)
    return max(_FEWEST_COPIES, min(wanted, _MOST_COPIES, affordable))


def _penalty(rows: int, columns: int, copies: int) -> float:
    """Larger where the noise columns far outnumber the patients, or the lasso would fill up with them."""
    crowding = max(1.0, (copies + 1) * columns / rows)
    return round(max(1.0, _PENALTY_SCALE * math.sqrt(2 * math.log(crowding))), 2)


class Default(Named):
    """Knockoffs with several copies, many draws and e-values, whose selection hardly depends on the seed.

    Whatever is not set adapts to the shape of the table and to the level.
    """

    name = "default"
    first_revision = 2

    def usual_filter(self) -> Filter:
        return EValues(inner=_INNER)

    def usual_recipe(self, rows: int, columns: int, fdr: float) -> KnockoffRecipe:
        copies = self.copies or _copies(rows, columns, fdr)
        affordable_draws = _DRAWN_CELLS // (rows * columns)
        return KnockoffRecipe(
            sampler=Gaussian(covariance=Adaptive(), construction=MaxEnt(), copula=True),
            statistic=BayesFactor(alpha="noise", constant=_penalty(rows, columns, copies), ties="efron"),
            filter=self.usual_filter(),
            copies=copies,
            draws=max(_FEWEST_DRAWS, min(_MOST_DRAWS, affordable_draws)),
        )

    def describe(self) -> str:
        return f"koxkit's default recipe{self.varied_in_words()}"


class Paper(Named):
    """CoxKnockoff as published: one draw of equicorrelated knockoffs, a 10-fold lasso, and knockoff+."""

    name = "paper"
    citation = LCD.citation

    def usual_filter(self) -> Filter:
        return KnockoffPlus()

    def usual_recipe(self, rows: int, columns: int, fdr: float) -> KnockoffRecipe:
        sampler = Gaussian(covariance=Auto(), construction=Equi())
        return KnockoffRecipe(sampler=sampler, statistic=LCD(cv=10), filter=self.usual_filter())

    def fixed_recipe(self) -> KnockoffRecipe:
        return self.typical_recipe()

    def describe(self) -> str:
        return f"CoxKnockoff as published, with knockoff+{self.varied_in_words()}"
