"""A method in a study: a recipe or a baseline, at a level."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any, Self

from koxkit._select import settled
from koxkit.core import Design
from koxkit.core.component import changed, parts
from koxkit.core.recipe import Recipe
from koxkit.core.result import at_fdr
from koxkit.errors import RecipeError, suggestion
from koxkit.filters import EValues, KnockoffPlus
from koxkit.report.wording import repeats
from koxkit.samplers import MaxEnt
from koxkit.statistics import LCD, BayesFactor
from koxkit.studies.baselines import BASELINES
from koxkit.studies.designs import AR1, Block, Factors

# Raise this whenever a knockoff recipe computes something else, so that no store credits it with the old results.
REVISION = 2
# Revision 2 differs in the default, and otherwise only with groups, gaps, weights or something to condition on.
_SINGLE_COLUMNS_ONLY = (AR1, Block, Factors)

_NAMES = {
    "default": ("koxkit's default recipe", [LCD.citation, BayesFactor.citation, MaxEnt.citation, EValues.citation]),
    "paper": ("CoxKnockoff as published, with knockoff+", [LCD.citation, KnockoffPlus.citation]),
    "lasso": (
        "The Cox lasso, tuned by 10-fold cross-validation",
        ["Tibshirani (1997), Statistics in Medicine 16, 385-395"],
    ),
    "marginal": ("Marginal Cox score tests", ["Benjamini and Hochberg (1995), JRSS B 57, 289-300"]),
}


def key_of(plain: object) -> str:
    """What identifies a setting or a method: its whole content, and nothing else."""
    return sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:20]


@dataclass(frozen=True)
class Method:
    what: str | Recipe  # a recipe, or the name of a recipe or a baseline
    fdr: float | None = None  # for a name only

    @classmethod
    def of(cls, value: Any, folder: Path) -> Self:
        """From a name, a path, a recipe, a recipe's table, or a table of ``recipe`` and ``fdr``."""
        if isinstance(value, cls):
            return value
        fdr = None
        if isinstance(value, Mapping) and "recipe" in value:
            if extra := sorted(set(value) - {"recipe", "fdr"}):
                raise RecipeError(f"A method that names a recipe takes only 'fdr' besides, not '{extra[0]}'.")
            value, fdr = value["recipe"], value.get("fdr")
        if isinstance(value, str) and value in _NAMES:
            return cls(value, at_fdr(KnockoffPlus(), fdr).level)
        if isinstance(value, str | Path):
            if not Path(value).suffix:
                raise RecipeError(f"There is no method '{value}'. {suggestion(value, _NAMES)}")
            value = folder / value
        recipe = settled(value)
        assert isinstance(recipe, Recipe)
        return cls(recipe.replace(filter=at_fdr(recipe.filter, fdr)))

    @property
    def level(self) -> float:
        return self.what.filter.level if isinstance(self.what, Recipe) else self.fdr or 0.2

    def _content(self) -> dict[str, Any]:
        return changed(self.what) if isinstance(self.what, Recipe) else {"recipe": self.what, "fdr": self.fdr}

    def identity(self) -> dict[str, Any]:
        if isinstance(self.what, str) and self.what in BASELINES:
            return self._content()
        return self._content() | {"revision": REVISION}

    def earlier_identity(self, design: Design) -> dict[str, Any] | None:
        """What revision 1 filed this method under, if it computes just the same on this design."""
        if self.what in ("default", *BASELINES) or type(design) not in _SINGLE_COLUMNS_ONLY:
            return None
        return self._content()

    def record(self) -> dict[str, Any]:
        """All that a report says of it, so that the store can be read without its plugins."""
        if isinstance(self.what, str):
            plain, (words, sources) = self._content(), _NAMES[self.what]
        else:
            recipe, plain = self.what, self.what.to_dict()
            words = (
                f"{repeats(plain)} from {recipe.sampler.describe()}, compared by {recipe.statistic.describe()} "
                f"and selected by {recipe.filter.describe()}"
            )
            sources = [part.citation for part in parts(recipe) if part.citation]
        return {"level": self.level, "method": plain, "description": f"{words}.", "citations": sources}
