"""The design that simulates genotypes, and writes them as PLINK's files."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, model_validator

from koxkit.core import Simulation
from koxkit.errors import RecipeError
from koxkit.studies import CoxDesign
from koxkit_genetics.arrays import Calls, Floats, Ints
from koxkit_genetics.mosaics import mosaics, simulated_founders
from koxkit_genetics.writing import variants_named, write_bed

_MOST_PEOPLE = 1_000_000
_MOST_VARIANTS = 100_000
_YEARS = 5.0  # the median follow-up, in the files


class Genome(CoxDesign):
    """Counts of alleles with realistic linkage, in one population or several, and perhaps in siblings.

    The haplotypes are mosaics of 400 founders', which are simulated with hotspots of recombination. An effect is for
    one standard deviation of a count.

    Examples
    --------
    >>> counts = Genome(n=200, p=50, signals=2).simulate(np.random.default_rng(0)).covariates.values
    >>> np.unique(counts).tolist()
    [0.0, 1.0, 2.0]
    """

    name = "genome"
    n: Annotated[int, Field(ge=10, le=_MOST_PEOPLE)] = 2000
    """People."""
    p: Annotated[int, Field(gt=0, le=_MOST_VARIANTS)] = 200
    """Variants."""
    chromosomes: Annotated[int, Field(ge=1, le=22)] = 1
    """They share the variants evenly."""
    spacing: Annotated[int, Field(ge=1, le=1_000_000)] = 4000
    """Base pairs between variants. The default is about that of an array."""
    min_frequency: Annotated[float, Field(gt=0, le=0.3)] = 0.05
    """Of the rarer allele, among the founders."""
    populations: Annotated[int, Field(ge=1, le=10)] = 1
    """Of equal sizes. No method is told who is in which."""
    fst: Annotated[float, Field(ge=0.003, le=0.3)] = 0.05
    """How far each has drifted from the founders."""
    population_effect: float = 0.0
    """The log hazard ratio of the last against the first. Variants that only reveal the population count as null."""
    siblings: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The share of the people who are in pairs of siblings. The pairs are the outcome's clusters."""
    family_effect: NonNegativeFloat = 0.0
    """The standard deviation of a log hazard ratio that siblings share."""

    @model_validator(mode="after")
    def _has_a_variant_on_each(self) -> Self:
        if self.p < self.chromosomes:
            raise ValueError("'p' must be at least 'chromosomes'")
        return self

    def _families(self) -> Ints:
        people = np.arange(self.n)
        return np.where(people < 2 * self._pairs(), people // 2, people - self._pairs())

    def _pairs(self) -> int:
        return int(self.siblings * self.n / 2)

    def _populations(self) -> Ints:
        return self._families() % self.populations

    def _chromosomes(self) -> list[Ints]:
        return np.array_split(np.arange(self.p), self.chromosomes)

    def covariates(self, rng: np.random.Generator) -> Floats:
        counts: list[Calls] = []
        for variants in self._chromosomes():
            founders = simulated_founders(len(variants), self.spacing, self.min_frequency, rng)
            counts += mosaics(founders, self._populations(), self.fst, self._pairs(), rng)
        return np.vstack(counts).T.astype(float)

    def linear_predictor(self, signals: Floats, coefficients: Floats, rng: np.random.Generator) -> Floats:
        spreads = signals.std(axis=0)
        standard = (signals - signals.mean(axis=0)) / np.where(spreads > 0, spreads, 1.0)
        of_signals = super().linear_predictor(standard, coefficients, rng)
        of_populations = self.population_effect * self._populations() / max(self.populations - 1, 1)
        of_families = self.family_effect * rng.standard_normal(self.n)
        return of_signals + of_populations + of_families[self._families()]

    def simulate(self, rng: np.random.Generator) -> Simulation:
        simulation = super().simulate(rng)
        if not self._pairs():
            return simulation
        return replace(simulation, outcome=replace(simulation.outcome, clusters=self._families()))

    def write(self, folder: str | PathLike[str], seed: int) -> list[str]:
        """Simulate one cohort as files: chr1.bed and so on, and people.tsv with the columns IID, years and event.

        Parameters
        ----------
        folder
            It must be new, or empty.
        seed
            The source of all randomness.

        Returns
        -------
        list of str
            The variants that have an effect.
        """
        from koxkit_genetics.panel import calls_of

        place = Path(folder)
        if place.is_file() or any(place.glob("*")):
            raise RecipeError(f"'{place}' is taken. Name a new folder.")
        simulation = self.simulate(np.random.default_rng(seed))
        outcome = simulation.outcome
        names = np.array([f"snp{number + 1}" for number in range(self.p)])
        calls = calls_of(simulation.covariates.values, names, simulation.gaps)
        people = pd.DataFrame(
            {"FID": [f"F{k + 1}" for k in self._families()], "IID": [f"P{k + 1}" for k in range(self.n)]}
        )
        place.mkdir(parents=True, exist_ok=True)
        for number, own in enumerate(self._chromosomes(), 1):
            variants = variants_named(names[own], number, self.spacing * (1 + np.arange(len(own))))
            write_bed(place / f"chr{number}.bed", people, variants, [calls[own]])
        status = outcome.event.astype(int) if outcome.causes is None else outcome.causes
        table = people[["IID"]].assign(years=_YEARS * outcome.time / np.median(outcome.time), event=status)
        table.to_csv(place / "people.tsv", sep="\t", index=False, float_format="%.6g")
        return list(names[simulation.truth].tolist())
