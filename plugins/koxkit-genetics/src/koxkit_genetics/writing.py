"""Writes PLINK's files, for simulations and for the checks of the readers."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from koxkit_genetics.arrays import Calls

BED_START = b"\x6c\x1b\x01"
PEOPLE_A_BYTE = 4
_CODES = np.array([0b11, 0b10, 0b00, 0b01], dtype=np.uint8)  # of the counts 0, 1 and 2, and of a missing call
_AS_TEXT: dict[str, Any] = {"sep": "\t", "index": False, "lineterminator": "\n"}


def _packed(calls: Calls) -> bytes:
    codes = _CODES.take(np.minimum(calls.view(np.uint8), 3))
    codes = np.pad(codes, [(0, 0), (0, -calls.shape[1] % PEOPLE_A_BYTE)])
    return (codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6).tobytes()


def write_bed(path: Path, people: pd.DataFrame, variants: pd.DataFrame, blocks: Iterable[Calls]) -> None:
    """Write a .bed file and its companions. The `people` have FID and IID, and the `variants` a .pvar's columns."""
    with path.open("wb") as file:
        file.write(BED_START)
        file.writelines(map(_packed, blocks))
    fam = people[["FID", "IID"]].assign(PAT=0, MAT=0, SEX=0, PHENO=-9)
    fam.to_csv(path.with_suffix(".fam"), header=False, **_AS_TEXT)
    bim = variants.assign(CM=0)[["#CHROM", "ID", "CM", "POS", "ALT", "REF"]]
    bim.to_csv(path.with_suffix(".bim"), header=False, **_AS_TEXT)


def write_pgen(path: Path, people: pd.DataFrame, variants: pd.DataFrame, blocks: Iterable[Calls]) -> None:
    """Write a .pgen file and its companions, as `write_bed` does."""
    import pgenlib

    with pgenlib.PgenWriter(os.fsencode(path), len(people), len(variants), False) as writer:
        for calls in blocks:
            writer.append_biallelic_batch(np.ascontiguousarray(calls))
    people[["FID", "IID"]].rename(columns={"FID": "#FID"}).to_csv(path.with_suffix(".psam"), **_AS_TEXT)
    variants[["#CHROM", "POS", "ID", "REF", "ALT"]].to_csv(path.with_suffix(".pvar"), **_AS_TEXT)


def variants_named(names: Iterable[str], chromosomes: Any, positions: Any) -> pd.DataFrame:
    """Make the table of some variants, whose counted allele is G."""
    return pd.DataFrame({"ID": list(names), "#CHROM": chromosomes, "POS": positions, "REF": "A", "ALT": "G"})
