"""A file of genotypes, which PLINK's own library reads."""

import os
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from koxkit.core import Source
from koxkit.errors import DataError
from koxkit_genetics.arrays import Calls, Ints


class People(NamedTuple):
    """Some of a file's people: their rising rows, and the place of each among those. None stands for all, in order."""

    rows: NDArray[np.uint32] | None = None
    places: Ints | None = None

    @classmethod
    def of(cls, rows: Ints, among: int) -> "People":
        """Choose some rows, in any order, among so many."""
        rising, places = np.unique(rows, return_inverse=True)
        subset = None if len(rising) == among else rising.astype(np.uint32)
        return cls(subset, None if np.array_equal(rising, rows) else places)


@dataclass(frozen=True, eq=False)
class File:
    """Where the genotypes are. It holds nothing open, and so serves threads and other machines.

    Attributes
    ----------
    alleles
        Each variant's number of them.
    offered
        The numbers of the variants that have two.
    """

    path: Path
    people: int
    alleles: Ints
    offered: Ints

    def _opened(self, rows: NDArray[np.uint32] | None) -> Any:
        import pgenlib

        offsets = None if len(self.offered) == len(self.alleles) else np.r_[0, self.alleles.cumsum()].astype(np.uintp)
        return pgenlib.PgenReader(os.fsencode(self.path), self.people, len(self.alleles), rows, offsets)

    def has_dosages(self, variants: Ints) -> bool:
        """Tell whether any of some variants has a dosage that is no whole count."""
        dosages = np.empty(self.people, dtype=np.float32)
        with self._opened(None) as reader:
            for variant in self.offered[variants].tolist():
                reader.read_dosages(variant, dosages)
                if np.any(dosages % 1):
                    return True
        return False

    def calls(self, variants: Ints, people: People) -> Calls:
        """Read the counts of the ALT allele in some of the variants that are offered."""
        calls = np.empty((len(variants), self.people if people.rows is None else len(people.rows)), dtype=np.int8)
        if len(variants):
            try:
                with self._opened(people.rows) as reader:
                    reader.read_list(self.offered[variants].astype(np.uint32), calls)
            except RuntimeError as error:
                raise DataError(
                    f"Cannot read the genotypes in '{self.path}' ({str(error).strip()}). Check that the file is whole, "
                    "and that any workers have it at the same path."
                ) from None
        return calls if people.places is None else calls.take(people.places, axis=1)


@dataclass(frozen=True, eq=False)
class Genotypes(Source):
    """The variants of one file, and each person's family ID."""

    _: KW_ONLY
    file: File
    families: NDArray[Any]
