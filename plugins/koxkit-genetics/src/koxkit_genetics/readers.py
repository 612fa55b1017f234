"""The readers of PLINK's files."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from koxkit.core import DataFile, Reader, note
from koxkit.errors import DataError
from koxkit_genetics.arrays import MISSING, Calls, Floats, Ints, spaced
from koxkit_genetics.companions import companion, people_in, variants_in
from koxkit_genetics.files import File, Genotypes, People
from koxkit_genetics.writing import BED_START, PEOPLE_A_BYTE, variants_named, write_bed, write_pgen

_START = BED_START[:2]
_BY_PERSON = _START + b"\x00"
_PGEN_COUNTS = slice(3, 11)  # the bytes that count its variants and its people
_LOOKED_AT = 200  # variants, in which the last byte shows whether a .fam has the right number of people
_LONGEST_ALLELE = 12  # letters, in a label
_MISMATCH = "One of the three files is cut, or is from another set. Copy them again."
_DOSAGES = (
    "Warning: the file has dosages, and only its hard calls are read. An uncertain call is missing, and may cost its "
    "variant. To call them all, use: plink2 --pfile NAME --hard-call-threshold 0.4999 --make-pgen --out new"
)
_IF_LOADED = (
    "Warning: the variants were loaded as a plain table, so their files were not searched for ancestry or relatives. "
    "If there are any, adjust for principal components, and name the families in cluster_by."
)

_Writer = Callable[[Path, pd.DataFrame, pd.DataFrame, Iterable[Calls]], None]


def _counts(file: File, columns: Ints) -> Floats:
    calls = file.calls(columns, People())
    return np.where(calls == MISSING, np.nan, calls).T


def _written(writer: _Writer, table: pd.DataFrame, path: Path) -> None:
    names = table.columns[1:]
    calls = table[names].fillna(MISSING).to_numpy(dtype=np.int8).T
    people = pd.DataFrame({"FID": "0", "IID": table["id"]})
    writer(path, people, variants_named(names, 1, 1 + np.arange(len(names))), [calls])


def _with_two_alleles(variants: pd.DataFrame, name: str) -> tuple[Ints, Ints]:
    """Count each variant's alleles, and number the variants that have two."""
    alleles = 2 + np.array([text.count(",") for text in variants["counted_allele"].tolist()])
    offered = np.flatnonzero(alleles == 2)
    if not len(offered):
        raise DataError("Every variant has over two alleles. Split them first, with bcftools norm -m -any.")
    if len(offered) < len(alleles):
        note(
            f"Left out the variants of '{name}' with over two alleles: {len(alleles) - len(offered):,}. To keep them, "
            "split them first, with bcftools norm -m -any."
        )
    if unnamed := int(variants["is_unnamed"].iloc[offered].sum()):
        note(f"Named by their place and alleles the variants of '{name}' with no ID of their own: {unnamed:,}.")
    return alleles, offered


class _Plink(Reader):
    supports = frozenset({"streaming"})
    of_people: ClassVar[tuple[str, ...]]
    of_variants: ClassVar[tuple[str, ...]]

    @abstractmethod
    def look_over(self, file: File, head: bytes) -> None:
        """Refuse a file of genotypes that is not of as many people and variants as its companions, or warn of it."""

    def read(self, file: DataFile) -> Genotypes:
        named = file.given.with_name(file.name)
        people = people_in(companion(named, self.of_people))
        variants = variants_in(companion(named, self.of_variants))
        genotypes = File(file.path.resolve(), len(people), *_with_two_alleles(variants, file.name))
        self.look_over(genotypes, file.head)
        variants = variants.iloc[genotypes.offered]
        names = variants["name"].tolist()
        alleles = variants["counted_allele"].tolist()
        labels = [f"{name} ({allele[:_LONGEST_ALLELE]})" for name, allele in zip(names, alleles, strict=True)]
        about = variants.drop(columns=["name", "is_unnamed"]).assign(label=labels)
        families = people["FID"].to_numpy(dtype=object)
        return Genotypes(
            people[["IID"]],
            names,
            partial(_counts, genotypes),
            about=about,
            if_loaded=_IF_LOADED,
            file=genotypes,
            families=families,
        )


class Bed(_Plink):
    """PLINK 1's .bed file, with its .bim and .fam. A variant counts the allele in the .bim's fifth column.

    Examples
    --------
    >>> from koxkit_genetics import Genome
    >>> truth = Genome(n=50, p=20, signals=1).write("small", seed=0)
    >>> len(Bed().read(DataFile(Path("small/chr1.bed"))).names)
    20
    """

    name = "bed"
    suffixes = (".bed",)
    signatures = (BED_START, _BY_PERSON)
    of_people = (".fam",)
    of_variants = (".bim",)

    def look_over(self, file: File, head: bytes) -> None:
        if head.startswith(_BY_PERSON):
            raise DataError("It is in PLINK's oldest order. Convert it with: plink2 --bfile NAME --make-bed --out new")
        variants = len(file.alleles)
        width = -(-file.people // PEOPLE_A_BYTE)
        size = file.path.stat().st_size
        if size != (expected := len(BED_START) + variants * width):
            raise DataError(
                f"It has {size:,} bytes, but the {file.people:,} people of its .fam and the {variants:,} variants of "
                f"its .bim need {expected:,}. {_MISMATCH}"
            )
        # The size allows a few more people or fewer, but the last byte of each variant does not.
        last = np.memmap(file.path, np.uint8, "r", len(BED_START), (variants, width))[spaced(variants, _LOOKED_AT), -1]
        of_last_person = last >> 2 * ((file.people - 1) % PEOPLE_A_BYTE)
        if np.ptp(of_last_person >> 2):
            raise DataError(f"It has more people than the {file.people:,} of its .fam. {_MISMATCH}")
        if variants >= _LOOKED_AT and last.any() and not of_last_person.any():
            raise DataError(f"It has fewer people than the {file.people:,} of its .fam. {_MISMATCH}")

    def write(self, table: pd.DataFrame, path: Path) -> None:
        _written(write_bed, table, path)


class Pgen(_Plink):
    """PLINK 2's .pgen file, with its .pvar and .psam. A variant counts its ALT allele, in the hard calls.

    Examples
    --------
    >>> Pgen().write(pd.DataFrame({"id": ["A", "B"], "rs1": [0, 2]}), Path("small.pgen"))
    >>> Pgen().read(DataFile(Path("small.pgen"))).read(np.array([0])).tolist()
    [[0.0], [2.0]]
    """

    name = "pgen"
    suffixes = (".pgen",)
    of_people = (".psam", ".fam")
    of_variants = (".pvar", ".pvar.zst", ".bim")

    @classmethod
    def claims(cls, file: DataFile) -> bool:
        return file.head.startswith(_START) and not file.head.startswith(Bed.signatures)

    def look_over(self, file: File, head: bytes) -> None:
        if len(head) < _PGEN_COUNTS.stop:
            raise DataError(f"It has only {len(head)} bytes. {_MISMATCH}")
        variants, people = np.frombuffer(head[_PGEN_COUNTS], "<u4").tolist()
        if (variants, people) != (len(file.alleles), file.people):
            raise DataError(
                f"It has {people:,} people and {variants:,} variants, but the files beside it list {file.people:,} "
                f"and {len(file.alleles):,}. {_MISMATCH}"
            )
        try:
            file.calls(np.array([len(file.offered) - 1]), People())
        except DataError:
            raise DataError(f"Its last variant cannot be read. {_MISMATCH}") from None
        if file.has_dosages(spaced(len(file.offered), _LOOKED_AT)):
            note(_DOSAGES)

    def write(self, table: pd.DataFrame, path: Path) -> None:
        _written(write_pgen, table, path)
