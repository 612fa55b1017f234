"""The text files that go with a file of genotypes: its people in .fam or .psam, and its variants in .bim or .pvar."""

import codecs
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from koxkit.errors import DataError

_OF_FAM = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO"]
_OF_BIM = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
_AGAIN = "Copy the whole set again, or remake it with plink2."


def companion(genotypes: Path, endings: Sequence[str]) -> Path:
    """Find the first file that has the same stem and one of some endings."""
    candidates = [genotypes.with_suffix(ending) for ending in endings]
    for candidate in candidates:
        if candidate.is_file():
            return candidate
    raise DataError(f"It needs '{candidates[0].name}' beside it, and there is none. Keep the three files together.")


def _table(path: Path, usual: list[str], needed: list[str]) -> pd.DataFrame:
    """Read a file as texts. A line that begins with one # names the columns, which are otherwise the `usual` ones."""
    try:
        with pa.input_stream(str(path), compression="detect") as stream:
            contents = io.BytesIO(b"\n".join(stream.read().removeprefix(codecs.BOM_UTF8).splitlines()))
    except OSError as error:
        raise DataError(f"Cannot read '{path.name}': {error}. {_AGAIN}") from None
    names = usual
    skipped = 0
    while (line := contents.readline()).startswith(b"#"):
        skipped += 1
        if not line.startswith(b"##"):
            names = line[1:].decode(errors="replace").split()
    if lacking := [name for name in needed if name not in names]:
        raise DataError(f"'{path.name}' has no column {lacking[0]}. {_AGAIN}")
    if not line.strip():
        raise DataError(f"'{path.name}' is empty. {_AGAIN}")
    contents.seek(-len(line), io.SEEK_CUR)
    width = len(names) if names is usual else 1 + max(map(names.index, {*needed, "FID"} & set(names)))
    if len(line.split()) < width:
        raise DataError(
            f"Line {skipped + 1} of '{path.name}' has {len(line.split())} fields, and needs {width}. {_AGAIN}"
        )
    options = {"sep": r"\s+", "dtype": object, "na_filter": False, "quoting": 3, "encoding_errors": "replace"}
    table = pd.read_csv(contents, header=None, usecols=range(width), **options).set_axis(names[:width], axis=1)
    is_cut = (table.iloc[:, -1] == "").to_numpy()
    if is_cut.any():
        raise DataError(f"Line {skipped + is_cut.argmax() + 1:,} of '{path.name}' is cut short. {_AGAIN}")
    return table


def people_in(path: Path) -> pd.DataFrame:
    """Read the columns IID and FID, which is "0" where there is none."""
    table = _table(path, _OF_FAM, ["IID"])
    repeated = table["IID"][table["IID"].duplicated()]
    if len(repeated):
        raise DataError(
            f"The IID '{repeated.iloc[0]}' is in '{path.name}' more than once, and people are matched by it alone. "
            "Give each their own, with plink2 --update-ids."
        )
    return pd.DataFrame({"IID": table["IID"], "FID": table.get("FID", "0")})


def variants_in(path: Path) -> pd.DataFrame:
    """Read each variant's name, place and alleles. One with no name of its own is named by the rest."""
    table = _table(path, _OF_BIM, ["CHROM", "POS", "ID", "REF", "ALT"])
    positions = pd.to_numeric(table["POS"], errors="coerce").to_numpy(dtype=float)
    is_wrong = ~np.isfinite(positions) | (positions != positions.round())
    if is_wrong.any():
        row = table.iloc[is_wrong.argmax()]
        raise DataError(f"In '{path.name}', the position of '{row['ID']}' is '{row['POS']}'. {_AGAIN}")
    codes, chromosomes = pd.factorize(table["CHROM"])
    chromosome = chromosomes.str.replace("(?i)^chr", "", regex=True).to_numpy(dtype=object)[codes]
    is_unnamed = ((table["ID"] == ".") | table["ID"].duplicated(keep=False)).to_numpy()
    names = table["ID"].to_numpy(dtype=object, copy=True)
    unnamed = table[is_unnamed]
    names[is_unnamed] = chromosome[is_unnamed] + ":" + unnamed["POS"] + ":" + unnamed["REF"] + ":" + unnamed["ALT"]
    return pd.DataFrame(
        {
            "name": names,
            "chromosome": chromosome,
            "position": positions.astype(np.int64),
            "counted_allele": table["ALT"],
            "other_allele": table["REF"],
            "is_unnamed": is_unnamed,
        }
    )
