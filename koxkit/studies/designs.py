"""The built-in designs: each supplies covariates to `CoxDesign`."""

from dataclasses import replace
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy
from pydantic import Field, model_validator
from scipy import linalg

from koxkit import datasets
from koxkit.core import Covariates, Law, Reader, Simulation
from koxkit.data.arrays import Floats, codes_of, unit_columns
from koxkit.data.preparation import read_features
from koxkit.errors import RecipeError
from koxkit.runtime.limits import MOST_FEATURES, MOST_LEVELS, MOST_PATIENTS, MOST_RANK
from koxkit.runtime.memory import refuse_large_table
from koxkit.studies.simulation import CoxDesign

__all__ = ["AR1", "Block", "Discrete", "Factors", "Mixed", "Planted"]

_CHANCES = (0.3, 0.5, 0.1, 0.4, 0.2)
Share = Annotated[float, Field(ge=0, lt=1)]


class _Synthetic(CoxDesign):
    n: Annotated[int, Field(ge=10, le=MOST_PATIENTS)] = 400
    """Patients."""
    p: Annotated[int, Field(gt=0, le=MOST_FEATURES)] = 100
    """Features."""

    @model_validator(mode="after")
    def _room(self) -> Self:
        if self.signals > self.p:
            raise ValueError(f"{self.signals} signals do not fit in p = {self.p} features")
        refuse_large_table(self.n, self._columns(), f"The design '{self.name}'", "Lower n or p.")
        return self

    def _columns(self) -> int:
        return self.p

    def _chain(self, rho: float, rng: np.random.Generator) -> Floats:
        """Draw a Gaussian AR(1) chain along each row, ``x[j] = rho * x[j - 1] + sqrt(1 - rho**2) * z[j]``."""
        noise = rng.standard_normal((self.p, self.n))
        noise[1:] *= np.sqrt(1 - rho**2)
        return np.ascontiguousarray(scipy.signal.lfilter([1.0], [1.0, -rho], noise, axis=0)).T


class AR1(_Synthetic):
    """Gaussian or multivariate t covariates with correlation rho ** |j - k|, as in the paper.

    Examples
    --------
    >>> import numpy as np
    >>> simulation = AR1(n=50, p=8, rho=0.7, signals=2).simulate(np.random.default_rng(0))
    >>> len(simulation.outcome), int(simulation.truth.sum())
    (50, 2)
    """

    name = "ar1"
    rho: Annotated[float, Field(gt=-1, lt=1)] = 0.5
    """The correlation of neighbours."""
    df: Annotated[float, Field(gt=2)] | None = None
    """Degrees of freedom for t covariates, scaled to unit variance. By default they are Gaussian."""

    def covariates(self, rng: np.random.Generator) -> Floats:
        X = self._chain(self.rho, rng)
        if self.df is None:
            return X
        return X * np.sqrt((self.df - 2) / rng.chisquare(self.df, (self.n, 1)))

    def law(self, rng: np.random.Generator) -> Law:
        return Law(lambda: linalg.toeplitz(self.rho ** np.arange(self.p)), gaussian=self.df is None)


class Block(_Synthetic):
    """Gaussian covariates in independent blocks of equally correlated columns.

    Examples
    --------
    >>> import numpy as np
    >>> simulation = Block(n=50, p=8, size=4, signals=2).simulate(np.random.default_rng(0))
    >>> len(simulation.outcome), int(simulation.truth.sum())
    (50, 2)
    """

    name = "block"
    rho: Share = 0.5
    """The correlation within a block."""
    size: Annotated[int, Field(gt=0, le=MOST_FEATURES)] = 10
    """Columns in a block."""

    def covariates(self, rng: np.random.Generator) -> Floats:
        shared = rng.standard_normal((self.n, self.p // self.size + 1))[:, np.arange(self.p) // self.size]
        return np.sqrt(self.rho) * shared + np.sqrt(1 - self.rho) * rng.standard_normal((self.n, self.p))

    def law(self, rng: np.random.Generator) -> Law:
        block = np.arange(self.p) // self.size
        return Law(lambda: self.rho * (block[:, None] == block) + (1 - self.rho) * np.eye(self.p))


class Factors(_Synthetic):
    """Gaussian covariates driven by a few common factors.

    Examples
    --------
    >>> import numpy as np
    >>> simulation = Factors(n=50, p=8, rank=2, signals=2).simulate(np.random.default_rng(0))
    >>> len(simulation.outcome), int(simulation.truth.sum())
    (50, 2)
    """

    name = "factors"
    rank: Annotated[int, Field(gt=0, le=MOST_RANK)] = 5
    """How many factors."""
    share: Share = 0.5
    """The share of each column's variance that they explain."""

    def _loadings(self, rng: np.random.Generator) -> Floats:
        loadings = rng.standard_normal((self.rank, self.p))
        return loadings / np.linalg.norm(loadings, axis=0)

    def covariates(self, rng: np.random.Generator) -> Floats:
        loadings = self._loadings(rng)
        common = rng.standard_normal((self.n, self.rank)) @ loadings
        return np.sqrt(self.share) * common + np.sqrt(1 - self.share) * rng.standard_normal((self.n, self.p))

    def law(self, rng: np.random.Generator) -> Law:
        loadings = self._loadings(rng)
        return Law(lambda: self.share * loadings.T @ loadings + (1 - self.share) * np.eye(self.p))


class Mixed(_Synthetic):
    """Continuous, binary and categorical features in turn, cut from one Gaussian AR(1) chain.

    Examples
    --------
    >>> import numpy as np
    >>> simulation = Mixed(n=50, p=6, levels=3, signals=2).simulate(np.random.default_rng(0))
    >>> len(simulation.outcome), int(simulation.truth.sum())
    (50, 2)
    """

    name = "mixed"
    rho: Share = 0.5
    """The correlation of neighbours in the chain."""
    levels: Annotated[int, Field(ge=3, le=MOST_LEVELS)] = 3
    """Equally likely levels of each categorical."""

    def _columns(self) -> int:
        categoricals = self.p // 3
        return self.p + categoricals * (self.levels - 2)

    def covariates(self, rng: np.random.Generator) -> Covariates:
        later_levels = np.arange(1, self.levels)
        cuts = scipy.stats.norm.ppf(later_levels / self.levels)
        blocks = []
        for j, latent in enumerate(self._chain(self.rho, rng).T):
            if j % 3 == 0:
                blocks.append(latent[None])
            elif j % 3 == 1:
                blocks.append(latent[None] > 0.5)
            else:
                blocks.append(np.digitize(latent, cuts) == later_levels[:, None])
        groups = np.repeat(np.arange(self.p), [len(block) for block in blocks])
        return standardised(Covariates(np.vstack(blocks).T, groups, groups, np.empty((self.n, 0))))


class Discrete(_Synthetic):
    """Features that count 0, 1, 2 and so on, as genotypes do, cut from one Gaussian AR(1) chain.

    Each is binomial, with a chance from 0.1 to 0.5 that differs between neighbours. Effects are for one count.

    Examples
    --------
    >>> import numpy as np
    >>> simulation = Discrete(n=50, p=6, rho=0, signals=2).simulate(np.random.default_rng(0))
    >>> np.unique(simulation.covariates.values).tolist()
    [0.0, 1.0, 2.0]
    """

    name = "discrete"
    rho: Share = 0.7
    """The correlation of neighbours in the chain. At 0 the features are independent."""
    levels: Annotated[int, Field(ge=2, le=MOST_LEVELS)] = 3
    """How many values each feature takes."""

    def covariates(self, rng: np.random.Generator) -> Floats:
        shares = scipy.stats.norm.cdf(self._chain(self.rho, rng))
        below = scipy.stats.binom.cdf(np.arange(self.levels - 1)[:, None], self.levels - 1, np.resize(_CHANCES, self.p))
        return np.sum(shares > below[:, None], axis=0).astype(float)


def standardised(covariates: Covariates) -> Covariates:
    """Centre each column, and scale it to unit variance."""
    return replace(covariates, values=unit_columns(covariates.values) * np.sqrt(len(covariates.values)), law=None)


class _Real(NamedTuple):
    own: Covariates
    standardised: Covariates


@lru_cache(maxsize=32)
def _real(
    data: str, stamp: int, exclude: tuple[str, ...], rows: int | None, features: int | None, reader: Reader | None
) -> _Real:
    """Read a real cohort's covariates. `stamp` tells a file's states apart, and is 0 for SurvSet."""
    covariates = read_features(data if stamp else datasets.as_published(data)[0], exclude, reader)
    values = covariates.values[:rows]
    groups = covariates.groups
    variance = values.var(axis=0)
    keep = np.ptp(values, axis=0) > 0
    if features is not None:
        most_variable = np.argsort(-np.bincount(groups, variance), kind="stable")[:features]
        keep &= np.isin(groups, most_variable)
    groups = codes_of(groups[keep])
    own = Covariates(np.asfortranarray(values[:, keep]), groups, groups, np.empty((len(values), 0)))
    return _Real(own, standardised(own))


def _is_hashable(value: object) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


class Planted(CoxDesign):
    """Known signals on the standardised covariates of a real cohort. Its own outcome is not used.

    Examples
    --------
    >>> import numpy as np
    >>> simulation = Planted(data="nki70", features=8, signals=2).simulate(np.random.default_rng(0))
    >>> len(simulation.outcome), int(simulation.truth.sum())
    (144, 2)
    """

    name = "planted"
    example: ClassVar = {"data": "nki70"}
    data: str
    """A SurvSet name, or the path of a file."""
    exclude: tuple[str, ...] = ()
    """Columns to leave out. For a file, name its outcome's here."""
    rows: Annotated[int, Field(gt=0, le=MOST_PATIENTS)] | None = None
    """Keep only the first so many patients."""
    features: Annotated[int, Field(gt=0, le=MOST_FEATURES)] | None = None
    """Keep only so many features, those of largest variance."""
    reader: Reader | None = None
    """The file's reader. By default, the one that claims it."""
    own_units: bool | None = None
    """Give the methods each column as it was read, such as a genotype's 0, 1 and 2. Effects stay per SD."""

    @model_validator(mode="after")
    def _keeps_what_it_says(self) -> Self:
        if self.own_units and (self.skew or self.derived or self.plates):
            raise ValueError("'own_units' keeps the columns, which 'skew', 'derived' and 'plates' would change")
        return self

    def covariates(self, rng: np.random.Generator | None = None) -> Covariates:
        return self._read().standardised

    def simulate(self, rng: np.random.Generator) -> Simulation:
        made = super().simulate(rng)
        return replace(made, covariates=self._read().own) if self.own_units else made

    def _read(self) -> _Real:
        file = Path(self.data)
        if file.suffix and not file.is_file() and any(mark in self.data for mark in ("/", ".csv", ".tsv")):
            raise RecipeError(f"The planted design's file '{self.data}' does not exist.")
        stamp = 1 + file.stat().st_mtime_ns if file.is_file() else 0
        # A reader with a list among its parameters cannot be a key of the cache.
        read = _real if _is_hashable(self.reader) else _real.__wrapped__
        return read(self.data, stamp, self.exclude, self.rows, self.features, self.reader)

    def identity(self) -> dict[str, Any]:
        covariates = self.covariates()
        if self.signals > covariates.groups.max() + 1:
            raise RecipeError(
                f"'{self.data}' has {covariates.groups.max() + 1} features, too few for {self.signals} signals."
            )
        # The numbers, not the path; rounded, so that another machine's last bits do not make a new setting.
        shown = self._read().own if self.own_units else covariates
        digest = sha256(np.ascontiguousarray(shown.values.round(3) + 0.0).data).hexdigest()
        return super().identity() | {"data": digest}

    def relative_to(self, folder: Path) -> Self:
        if (folder / self.data).is_file():
            return self.replace(data=str(folder / self.data))
        return self
