"""A knockoff recipe as a method."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple, Self, TypeGuard

import numpy as np
from pydantic import ConfigDict, model_validator

from koxkit.core import AnyModelMethod, Cohort, Findings, Method, Model
from koxkit.core.component import changed
from koxkit.core.error_rates import Probability
from koxkit.core.interfaces import EVERY_DESIGN, checked_select
from koxkit.errors import draws_of
from koxkit.methods.knockoffs.draws import KnockoffDraws
from koxkit.methods.knockoffs.feature_clusters import clustered
from koxkit.methods.knockoffs.knockoff_recipe import KnockoffRecipe, at_fdr, survival_model_of
from koxkit.methods.recording import Summaries
from koxkit.runtime.setting import current_setting


class Plan(NamedTuple):
    """How a method is to treat one cohort. Nothing in it depends on how the features relate to the outcome."""

    recipe: KnockoffRecipe
    plain: dict[str, Any]  # what a result records, to repeat the run
    tested: Cohort  # whose features are the ones tested
    sources: list[list[int]]  # for each of those, the given cohort's features that it stands for
    summaries: Summaries | None = None


class Knockoffs(AnyModelMethod):
    """A method whose recipe may depend on the shape of the table."""

    supports = EVERY_DESIGN | {"gaps"}  # as far as the recipe's parts do
    # Raise this whenever the method computes something else, so that no store credits it with the old results.
    revision: ClassVar[int] = 3
    first_revision: ClassVar[int] = 1  # since which it has computed the same on plain, complete columns
    fdr: Probability | None = None
    """The level. By default the filter's, which is 0.2 unless it says otherwise."""

    @abstractmethod
    def recipe_for(self, rows: int, columns: int) -> KnockoffRecipe:
        """Give the recipe for a table of this shape, at the method's level."""

    def fixed_recipe(self) -> KnockoffRecipe | None:
        """Give the recipe if it is the same for every table, and otherwise None."""
        return None

    def typical_recipe(self) -> KnockoffRecipe:
        """Give the recipe for a small table, for questions that do not turn on the shape."""
        return self.recipe_for(rows=100, columns=10)

    @model_validator(mode="after")
    def _has_a_valid_recipe(self) -> Self:
        self.typical_recipe()
        return self

    @property
    def level(self) -> float:
        return self.typical_recipe().filter.level

    @property
    def error_rate(self) -> str | None:  # type: ignore[override]
        return self.typical_recipe().filter.error_rate

    @property
    def survival_model(self) -> Model:
        return survival_model_of(self.typical_recipe())

    @property
    def is_recipe(self) -> bool:
        """Whether the method only runs its recipe, and has no `select` of its own."""
        return type(self).select is Knockoffs.select

    def assumption(self) -> str:
        return self.typical_recipe().sampler.assumption()

    def limits(self, tested: Cohort) -> list[str]:
        """Give notes on what the size of a table has cost the recipe."""
        return []

    def plan(self, cohort: Cohort) -> Plan:
        """Choose the recipe for a cohort, and join its features into any clusters that the recipe asks for."""
        recipe = self.recipe_for(*cohort.covariates.values.shape)
        if recipe.cluster is None:
            tested = cohort
            sources = [[feature] for feature in range(len(cohort.features))]
        else:
            tested, sources = clustered(cohort, recipe.cluster)
        return Plan(recipe, recipe.to_dict(), tested, sources)

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        """Run the recipe within another method. Each member of a cluster is given the cluster's answer."""
        method = self if level == self.level else self.replace(fdr=level)
        recipe, _, tested, sources, _ = method.plan(cohort)
        contrasts = KnockoffDraws(recipe, tested, current_setting().threads).contrasts(rng)
        selection = checked_select(recipe.filter, contrasts, recipe.copies)

        selected = np.zeros(len(cohort.features), dtype=bool)
        evidence = np.full(len(cohort.features), contrasts.min())
        for features, chosen, statistic in zip(sources, selection.selected, contrasts.mean(axis=0), strict=True):
            selected[features] |= chosen
            evidence[features] = np.maximum(evidence[features], statistic)
        return Findings(selected, evidence, why_empty=selection.why_empty)


def is_pipeline(method: Method) -> TypeGuard[Knockoffs]:
    """Tell whether a method only runs a knockoff recipe. Its contrasts can then be kept, shared and refiltered."""
    return isinstance(method, Knockoffs) and method.is_recipe


class Composed(Knockoffs):
    """The recipe that a user has put together."""

    model_config = ConfigDict(title="recipe")
    recipe: KnockoffRecipe

    def fixed_recipe(self) -> KnockoffRecipe:
        if self.fdr is None and self.model is None:
            return self.recipe
        return self.recipe.replace(filter=at_fdr(self.recipe.filter, self.fdr), model=self.model or self.recipe.model)

    def recipe_for(self, rows: int, columns: int) -> KnockoffRecipe:
        return self.fixed_recipe()

    def to_dict(self) -> dict[str, Any]:
        return self.fixed_recipe().to_dict()

    def identity(self) -> dict[str, Any]:
        return changed(self.fixed_recipe())

    def describe(self) -> str:
        recipe = self.recipe
        return (
            f"{draws_of(recipe.draws, recipe.copies, recipe.runners_up)} from {recipe.sampler.describe()}, "
            f"compared by {recipe.statistic.describe()} and selected by {self.fixed_recipe().filter.describe()}"
        )
