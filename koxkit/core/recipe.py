"""A recipe: plain data that names a sampler, a statistic and a filter."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self, Unpack

import tomli_w
from pydantic import Field, PositiveInt, model_validator

from koxkit.core import runner
from koxkit.core.component import Parameters, label_of
from koxkit.core.interfaces import Filter, Sampler, Statistic
from koxkit.core.registry import registry
from koxkit.core.result import Result
from koxkit.data.options import DataOptions
from koxkit.data.preparation import prepare
from koxkit.errors import RecipeError, listing
from koxkit.storage.documents import check_version, read_toml
from koxkit.storage.writing import write_atomically

FORMAT_VERSION = 1


class Recipe(Parameters):
    """A sampler, a statistic and a filter, each given as an instance, a name, or a dict with a name.

    Everything is checked on construction. With no arguments it is the recipe ``paper``.
    """

    sampler: Sampler = Field(default="gaussian")  # type: ignore[assignment]
    """Makes the knockoff copies."""
    statistic: Statistic = Field(default="lcd")  # type: ignore[assignment]
    """Scores each feature against its copies."""
    filter: Filter = Field(default="knockoff+")  # type: ignore[assignment]
    """Decides what to report."""
    copies: PositiveInt = 1
    """Copies of each feature in a draw."""
    draws: PositiveInt = 1
    """Independent draws in a run."""
    cluster: Annotated[float, Field(gt=0, le=1)] | None = None
    """Features whose absolute correlations all reach this are joined into one."""

    @model_validator(mode="after")
    def _supported(self) -> Self:
        demands = [(part, "copies", self.copies) for part in (self.sampler, self.statistic, self.filter)]
        for part, need, count in [*demands, (self.filter, "draws", self.draws)]:
            if count > 1 and need not in part.supports:
                offers = registry().claims.items()
                able = [n for (k, n), by in offers if k == part.kind and all(need in c.supports for c in by.values())]
                raise RecipeError(
                    f"The {label_of(part)} does not support several {need}. Set {need} = 1, or use "
                    f"one of {listing(able)}."
                )
        return self

    def run(
        self,
        X: Any,
        y: Any = None,
        *,
        seed: int | None = None,
        n_jobs: int | None = 1,
        classifier_test: bool = False,
        **columns: Unpack[DataOptions],
    ) -> Result:
        """Select features. The arguments are those of `koxkit.select`."""
        return runner.run(self, prepare(X, y, columns), seed, n_jobs, classifier_test)

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        """The recipe that `to_dict` or a TOML file describes."""
        check_version(plain.get("version", 1), FORMAT_VERSION, "The recipe", RecipeError)
        return cls(**{str(name): value for name, value in plain.items() if name != "version"})

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a TOML file."""
        return cls.from_dict(read_toml(path, "recipe"))

    def to_dict(self) -> dict[str, Any]:
        """The plain form, with every default written out."""
        return {"version": FORMAT_VERSION, **super().to_dict()}

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a TOML file."""
        try:
            text = tomli_w.dumps(self.to_dict())
        except TypeError:
            raise RecipeError("TOML cannot hold None. Give that parameter a value, or make None its default.") from None
        write_atomically({Path(path): text}, overwrite)
