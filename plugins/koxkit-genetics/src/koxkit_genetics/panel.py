"""A cohort's variants in the order of the genome, whether they are in files or in memory."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from koxkit.core import Cohort
from koxkit.errors import DataError
from koxkit_genetics.arrays import MISSING, Bools, Calls, Floats, Ints
from koxkit_genetics.files import People
from koxkit_genetics.quality import genotypes_of

_NO_AUTOSOMES = ("X", "Y", "XY", "M", "MT", "23", "24", "25", "26")


def calls_of(values: Floats, names: Any, gaps: Bools | None = None) -> Calls:
    """Turn (people, variants) numbers into calls, and refuse any that is no count of an allele."""
    is_count = np.isin(values, (0, 1, 2)) if gaps is None else np.isin(values, (0, 1, 2)) | gaps
    if not is_count.all():
        row, column = np.argwhere(~is_count)[0]
        name = names[column] if len(names) else column
        raise DataError(
            f"The feature '{name}' has the value {values[row, column]:g}, and a genotype is 0, 1 or 2. Name it in "
            "adjust or exclude; or, if these are no genotypes, choose another recipe."
        )
    return np.ascontiguousarray((values if gaps is None else np.where(gaps, MISSING, values)).T, dtype=np.int8)


class Panel(ABC):
    """Variants, numbered by chromosome and position. Without those, they are one chromosome in the table's order.

    Attributes
    ----------
    features
        The number of each among the cohort's features.
    rows
        The cohort's row of each person. They are in the order of any first file, which spares a copy of every call.
    chromosomes
        Numbers from zero, in order of appearance.
    is_mapped
        Whether the `positions` are in base pairs.
    """

    def __init__(self, cohort: Cohort) -> None:
        count = len(cohort.features)
        self.people = len(cohort.outcome)
        self.rows: Ints = np.argsort(cohort.streams[0].rows) if cohort.streams else np.arange(self.people)
        places = pd.DataFrame({"chromosome": "1", "position": np.arange(count)})
        self.is_mapped = False
        if cohort.about is not None and set(places) <= set(cohort.about):
            known = cohort.about[list(places)].reindex(cohort.features)
            self.is_mapped = bool(known.notna().all(axis=None))
            places = known if self.is_mapped else places
        chromosomes, names = pd.factorize(places["chromosome"])
        self.features: Ints = np.lexsort((places["position"], chromosomes))
        self.chromosomes: Ints = chromosomes[self.features]
        self.positions: Ints = places["position"].to_numpy(dtype=np.int64)[self.features]
        self.is_autosomal: Bools = ~names.isin(_NO_AUTOSOMES)[self.chromosomes]

    def __len__(self) -> int:
        return len(self.features)

    @abstractmethod
    def calls(self, variants: Ints, people: Ints | None = None) -> Calls:
        """Read some variants, in everyone or in some people."""

    def around(self, variant: int, reach: int) -> Ints:
        """List a variant and so many on either side of it, as far as its chromosome goes."""
        near = np.arange(max(variant - reach, 0), min(variant + reach + 1, len(self)))
        return near[self.chromosomes[near] == self.chromosomes[variant]]

    def by_feature(self, values: NDArray[Any]) -> NDArray[Any]:
        """Put one value a variant in the order of the cohort's features."""
        ordered = np.empty_like(values)
        ordered[self.features] = values
        return ordered


class _InMemory(Panel):
    def __init__(self, cohort: Cohort) -> None:
        super().__init__(cohort)
        gaps = None if cohort.gaps is None else cohort.gaps[:, : len(cohort.columns)]
        self._calls = calls_of(cohort.covariates.values, cohort.columns, gaps)[self.features]

    def calls(self, variants: Ints, people: Ints | None = None) -> Calls:
        return self._calls[variants] if people is None else self._calls[variants].take(people, axis=1)


class _InFiles(Panel):
    def __init__(self, cohort: Cohort) -> None:
        super().__init__(cohort)
        parts = cohort.streams
        self._files = [genotypes_of(part).file for part in parts]
        self._rows = [part.rows[self.rows] for part in parts]
        self._everyone = [People.of(rows, file.people) for rows, file in zip(self._rows, self._files, strict=True)]
        self._holders = np.repeat(np.arange(len(parts)), [len(part.columns) for part in parts])[self.features]
        self._columns = np.concatenate([part.columns for part in parts])[self.features]

    def _from_file(self, number: int, variants: Ints, people: Ints | None) -> Calls:
        file = self._files[number]
        chosen = self._everyone[number] if people is None else People.of(self._rows[number][people], file.people)
        return file.calls(self._columns[variants], chosen)

    def calls(self, variants: Ints, people: Ints | None = None) -> Calls:
        holders = self._holders[variants]
        numbers = np.unique(holders).tolist()
        if len(numbers) == 1:
            return self._from_file(numbers[0], variants, people)
        calls = np.empty((len(variants), self.people if people is None else len(people)), dtype=np.int8)
        for number in numbers:
            calls[holders == number] = self._from_file(number, variants[holders == number], people)
        return calls


def panel_of(cohort: Cohort) -> Panel:
    """Give a cohort's variants."""
    return _InFiles(cohort) if cohort.streams else _InMemory(cohort)
