"""The named recipes. docs/default.md gives the reasons for the default's choices."""

import math
from statistics import NormalDist

from koxkit.core import Cohort, Filter
from koxkit.methods.knockoffs.filters.evalues import EValues
from koxkit.methods.knockoffs.filters.knockoff import KnockoffPlus
from koxkit.methods.knockoffs.filters.thresholds import fewest
from koxkit.methods.knockoffs.knockoff_recipe import KnockoffRecipe, bounds_an_fdr
from koxkit.methods.knockoffs.named import Named
from koxkit.methods.knockoffs.samplers.adaptive import Adaptive
from koxkit.methods.knockoffs.samplers.constructions import Equi, MaxEnt
from koxkit.methods.knockoffs.samplers.covariances import Auto
from koxkit.methods.knockoffs.samplers.gaussian import Gaussian
from koxkit.methods.knockoffs.statistics.lasso import LCD
from koxkit.methods.knockoffs.statistics.partially_linear.statistic import PartiallyLinear
from koxkit.notes import remark, warning

_NARROW = 100  # columns
# With 1 / fdr copies a lone signal can be reported, but only if every draw agrees; hence some more. On a narrow
# table signals are often alone, and copies are cheap.
_SPARE_COPIES = 1.2
_SPARE_IF_NARROW = 1.4
_FEWEST_COPIES = 3
_MOST_COPIES = 24
_FEWEST_DRAWS = 10
_MOST_DRAWS = 30
_INNER = 0.15
_PENALTY_SCALE = 0.55
# The budgets of a large table, in cells:
_DRAWN_CELLS = 100_000_000  # over all draws
_COPIED_CELLS = 60_000_000  # over one draw's copies,
_MOST_CELLS = 2_000_000_000  # or over all its versions, if a lone signal could not be reported otherwise
_LARGE = 250_000  # from here on the design is in single precision, and the lasso's size is limited
_HESSIAN_WORK = 1e9  # the rows times the square of the columns that enter the lasso,
_LEAST_ENTRANTS = 3  # unless that leaves under this many times the root of all the columns


def _wanted_copies(columns: int, fdr: float) -> int:
    """Give the number of copies that a table would have if its size set no limit: a few more than ``1 / fdr``."""
    spare = _SPARE_IF_NARROW if columns <= _NARROW else _SPARE_COPIES
    return max(_FEWEST_COPIES, min(math.ceil(spare / fdr - 1e-9), _MOST_COPIES))


def _copies(rows: int, columns: int, fdr: float) -> int:
    """Give as many of the wanted copies as a table of this size can afford."""
    cells = rows * columns
    for_a_lone_signal = min(math.ceil(1 / fdr - 1e-9), _MOST_CELLS // cells - 1)
    affordable = max(_FEWEST_COPIES, _COPIED_CELLS // cells, for_a_lone_signal)
    return min(_wanted_copies(columns, fdr), affordable)


def _runners_up(rows: int, columns: int, copies: int) -> int:
    """Allow one runner-up, unless copies are dear, or the table is so tall that a signal seldom loses to one."""
    if copies >= _MOST_COPIES or rows * columns >= _LARGE:
        return 0
    return int(columns <= _NARROW or rows <= (copies + 1) * columns)


def _penalty(rows: int, columns: int, copies: int) -> float:
    """Give the lasso's penalty, in standard deviations of a noise column's score.

    It is 1, or a share of ``sqrt(2 * log(width / rows))`` where the lasso would fill up with noise. On a large table it
    is at least the normal quantile that lets only an affordable number of noise columns enter.
    """
    width = (copies + 1) * columns
    crowding = max(1.0, width / rows)
    penalty = max(1.0, _PENALTY_SCALE * math.sqrt(2 * math.log(crowding)))
    entrants = max(math.sqrt(_HESSIAN_WORK / rows), _LEAST_ENTRANTS * math.sqrt(width))
    if rows * columns >= _LARGE and entrants < min(rows, width):
        penalty = max(penalty, NormalDist().inv_cdf(1 - entrants / width / 2))
    return round(penalty, 2)


class Default(Named):
    """Knockoffs with several copies, many draws and e-values, whose selection hardly depends on the seed.

    Whatever is not set adapts to the shape of the table and to the level.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> "karno" in koxkit.select(X, y, recipe=Default(draws=5), seed=0).selected
    True
    """

    name = "default"
    revision = 4
    first_revision = 4

    def usual_filter(self) -> Filter:
        return EValues(inner=_INNER)

    def usual_recipe(self, rows: int, columns: int, fdr: float) -> KnockoffRecipe:
        copies = self.copies or _copies(rows, columns, fdr)
        runners_up = 0 if self.copies else _runners_up(rows, columns, copies)
        affordable_draws = _DRAWN_CELLS // (rows * columns)
        return KnockoffRecipe(
            sampler=Gaussian(covariance=Adaptive(), construction=MaxEnt(), copula=True),
            statistic=PartiallyLinear(
                alpha="noise",
                constant=_penalty(rows, columns, copies + runners_up),
                ties="efron",
                precision="single" if rows * columns >= _LARGE else None,
                ranks=True,
                learn_prior=True,
                hidden_groups=True,
            ),
            filter=self.usual_filter(),
            copies=copies,
            runners_up=runners_up or None,
            draws=max(_FEWEST_DRAWS, min(_MOST_DRAWS, affordable_draws)),
        )

    def limits(self, tested: Cohort) -> list[str]:
        rows, columns = tested.covariates.values.shape
        recipe = self.recipe_for(rows, columns)
        level = recipe.filter.level
        copies = recipe.copies
        wanted = _wanted_copies(columns, level)
        if self.copies or not bounds_an_fdr(recipe.filter) or copies >= wanted:
            return []
        least = fewest(level, copies)
        limited = f"table's size limited the copies to {copies}, from the usual {wanted}."
        advice = (
            f"The error bound is the same. If time and memory allow, set copies = {wanted} in a recipe with "
            f'name = "{self.name}".'
        )
        if least > 1:
            cost = f"No list of fewer than {least} features can then be reported."
            return [warning("power", f"the {limited} {cost} {advice}")]
        agreeing = math.ceil(recipe.draws / (level * copies) - 1e-9)
        cost = f"A lone signal must then outrank every winning copy in {agreeing} of the {recipe.draws} draws."
        return [remark("power", f"The {limited} {cost} {advice}")]

    def describe(self) -> str:
        return f"koxkit's default recipe{self.varied_in_words()}"


class Paper(Named):
    """CoxKnockoff as published: one draw of equicorrelated knockoffs, a 10-fold lasso, and knockoff+.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> koxkit.select(X, y, recipe=Paper(), seed=0).recipe["filter"]["name"]
    'knockoff+'
    """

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
