"""Knockoff selection as a scikit-learn transformer."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from koxkit._select import RecipeLike, select, settled
from koxkit.core.component import Parameters, coerce, label_of
from koxkit.core.recipe import Recipe
from koxkit.data.arrays import Bools
from koxkit.data.options import Names, several
from koxkit.data.tables.memory import from_memory
from koxkit.errors import RecipeError


def _flattened(part: Parameters, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in part:
        yield f"{prefix}__{name}", value
        if isinstance(value, Parameters):
            yield from _flattened(value, f"{prefix}__{name}")


def _changed(part: Parameters, changes: Mapping[str, Any]) -> Parameters:
    """All at once, since a recipe may be valid before and after several changes but not between them."""
    direct = {name: value for name, value in changes.items() if "__" not in name}
    for head in {name.partition("__")[0] for name in changes.keys() - direct.keys()}:
        inner = getattr(part, head, None)
        if not isinstance(inner, Parameters):
            raise RecipeError(f"The {label_of(part)} has no part '{head}' with parameters of its own.")
        if head in direct:
            inner = coerce(type(part).model_fields[head].annotation, direct[head])  # type: ignore[arg-type]
        within = {name.partition("__")[2]: value for name, value in changes.items() if name.startswith(f"{head}__")}
        direct[head] = _changed(inner, within)
    return part.replace(**direct)


class KnockoffSelector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Keeps the features that `koxkit.select` selects, and those that it adjusts for.

    Tuning the level or the recipe on the outcome, as a grid search does, gives a predictor and not an
    error guarantee. A selection can be empty, which most later steps cannot fit.

    Parameters
    ----------
    recipe
        As for `koxkit.select`. The parts of a `Recipe` are nested parameters, such as
        ``recipe__sampler__covariance``.
    fdr, adjust, groups, independent_rows, n_jobs
        As for `koxkit.select`.
    random_state
        The seed: a whole number, or None to draw one.

    Attributes
    ----------
    result_
        The `Result` of the last fit.
    """

    def __init__(
        self,
        recipe: RecipeLike = "default",
        *,
        fdr: float | None = None,
        adjust: Names | None = None,
        groups: Mapping[str, Names] | None = None,
        random_state: int | None = None,
        n_jobs: int | None = 1,
        independent_rows: bool = False,
    ) -> None:
        self.recipe, self.fdr, self.adjust, self.groups = recipe, fdr, adjust, groups
        self.random_state, self.n_jobs = random_state, n_jobs
        self.independent_rows = independent_rows

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, strata: Any = None, entry: Any = None) -> Self:
        """Select from an array or a frame. Case weights, strata and entry times are given as values."""
        table = from_memory(X)
        options: dict[str, Any] = {"weights": sample_weight, "strata": strata, "entry": entry}
        options |= {"adjust": self.adjust, "groups": self.groups, "independent_rows": self.independent_rows}
        result = select(X, y, recipe=self.recipe, fdr=self.fdr, seed=self.random_state, n_jobs=self.n_jobs, **options)
        validate_data(self, X, skip_check_array=True)
        members = dict(zip(result.features, result.members, strict=True))
        kept = {label for feature in result.selected for label in members[feature]}
        kept |= {table.find(name, "adjust") for name in several(self.adjust)}
        self.result_, self._support = result, np.array([label in kept for label in table.frame.columns])
        return self

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self)
        return self._support

    def _fixed(self) -> Recipe | None:
        """The recipe, unless it depends on the data."""
        recipe = Recipe() if self.recipe == "paper" else settled(self.recipe)
        return recipe if isinstance(recipe, Recipe) else None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters, and if `deep` those within a `Recipe`."""
        recipe = self._fixed() if deep and (isinstance(self.recipe, Recipe) or self.recipe == "paper") else None
        nested = _flattened(recipe, "recipe") if recipe else ()
        return {**super().get_params(deep=False), **dict(nested)}

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A nested one replaces the recipe with a changed copy."""
        nested = {name.partition("__")[2]: params.pop(name) for name in list(params) if name.startswith("recipe__")}
        super().set_params(**params)
        if nested:
            recipe = self._fixed()
            if recipe is None:
                raise RecipeError(
                    "The default recipe adapts to the data, so it has no nested parameters. Pass a Recipe."
                )
            self.recipe = _changed(recipe, nested)  # type: ignore[assignment]
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.target_tags.required = True, True
        return tags
