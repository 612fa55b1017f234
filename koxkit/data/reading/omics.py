"""Containers that hold samples' annotations beside a matrix: AnnData, GEO's series matrix, and genotype files."""

import csv
import re
from typing import Any

import numpy as np
import pandas as pd

from koxkit.data.reading.delimited import read_text
from koxkit.errors import DataError, counted, option
from koxkit.notes import Note, action, fact, remark
from koxkit.runtime.memory import refuse_large_table

BEGIN = "!series_matrix_table_begin"
END = "!series_matrix_table_end"
# How each kind begins, the endings that prove it, and how PLINK reads it.
_GENOTYPES: dict[str, tuple[tuple[bytes, ...], tuple[str, ...], str]] = {
    "VCF": ((b"##fileformat=VCF", b"#CHROM\tPOS\tID\tREF"), (".vcf",), "--vcf FILE"),
    "BCF": ((b"BCF\x02",), (".bcf",), "--bcf FILE"),
    "PLINK .bed": ((b"\x6c\x1b\x00", b"\x6c\x1b\x01"), (), "--bfile NAME"),
    "PLINK .pgen": ((b"\x6c\x1b",), (".pgen",), "--pfile NAME"),
    "BGEN": ((), (".bgen",), "--bgen FILE ref-first --sample FILE"),
}
_BYTES_A_CELL = 32  # of X made dense, and of its copies on the way to a cohort
_DESCRIBING = ("!Sample_title", "!Sample_source_name_ch1")


def _remedy(flag: str) -> str:
    plugin = "the plugin koxkit-genetics (in a clone of koxkit: pip install ./plugins/koxkit-genetics)"
    if flag.endswith("NAME"):
        return f"Install {plugin}. Or make a table of allele counts with: plink2 {flag} --export A --out genotypes."
    return (
        f"Convert it with: plink2 {flag} --make-pgen --out genotypes. Then give genotypes.pgen to {option('join')}, "
        f"which needs {plugin}."
    )


def refuse_genotypes(raw: bytes, ending: str) -> None:
    """Name a file of genotypes, which is no table, and say how to read it."""
    for name, (start, endings, flag) in _GENOTYPES.items():
        if raw.startswith(start) or ending in endings:
            raise DataError(
                f"This is a {name} file of genotypes, which koxkit does not read by itself. {_remedy(flag)}"
            )


def is_anndata(value: object) -> bool:
    return any(cls.__module__.partition(".")[0] == "anndata" for cls in type(value).__mro__)


def from_anndata(data: Any, notes: list[Note]) -> pd.DataFrame:
    """Give the columns of ``obs`` and then those of ``X``, indexed by the observations' names."""
    if data.X is None:
        notes.append(fact("file", "The AnnData has no X, so only its obs were read."))
        return data.obs
    refuse_large_table(data.n_obs, data.n_vars, "The AnnData's X", bytes_a_cell=_BYTES_A_CELL)
    values = (data.to_memory() if data.isbacked else data).X
    values = values.toarray() if hasattr(values, "toarray") else np.asarray(values)
    statement = f"read the AnnData's obs and the {counted(data.n_vars, 'column')} of its X; no layer was used."
    notes.append(action("file", statement))
    matrix = pd.DataFrame(values, columns=data.var_names)
    return pd.concat([data.obs.reset_index(drop=True), matrix], axis=1).set_axis(data.obs_names)


def is_series_matrix(raw: bytes) -> bool:
    """Tell whether bytes begin a GEO series matrix. Byte-order marks and the zeros of UTF-16 are ignored."""
    start = re.sub(rb"[^!_A-Za-z]", b"", raw[:200])
    return start.startswith((b"!Series_", b"!Sample_"))


def _split_series_matrix(text: str) -> tuple[pd.DataFrame, str]:
    """Give the samples' characteristics, indexed by accession, and the text of the expression table.

    Samples need not list their characteristics in one order, so each cell is filed under its own key.
    """
    text = "\n".join(line.rstrip(" ") for line in re.split(r"\r\n?|\n", text))
    head, _, rest = text.partition(BEGIN)
    rows = list(
        csv.reader([line for line in head.splitlines() if line.lstrip('"').startswith("!Sample_")], delimiter="\t")
    )
    accessions = next((cells[1:] for cells in rows if cells[0] == "!Sample_geo_accession"), None)
    if accessions is None:
        raise DataError("This GEO file has no row !Sample_geo_accession. Download the series matrix again.")
    if rest and END not in rest:
        raise DataError(f"This GEO file stops before {END}. Download the series matrix again.")
    columns: dict[str, list[str]] = {}
    for kind, *cells in rows:
        for sample, cell in enumerate(cells[: len(accessions)]):
            if kind not in _DESCRIBING and not (kind.startswith("!Sample_characteristics") and cell.strip()):
                continue
            key, colon, value = cell.partition(":")
            if kind in _DESCRIBING or not colon:
                key = kind.removeprefix("!Sample_")
                value = cell
            column = columns.setdefault(key.strip(), [""] * len(accessions))
            column[sample] = "; ".join(filter(None, [column[sample], value.strip()]))
    table = rest.partition("\n")[2].partition(END)[0].removesuffix('"')
    return pd.DataFrame(columns, index=pd.Index(accessions, name="geo_accession"), dtype=object), table


def read_series_matrix(text: str, notes: list[Note]) -> pd.DataFrame:
    """Read the samples' characteristics and then the probes, indexed by accession."""
    samples, expression = _split_series_matrix(text)
    if len(expression.strip().splitlines()) < 2:
        statement = f"This GEO series has no expression table. Add its supplementary file with {option('join')}."
        notes.append(remark("file", statement))
        return samples
    matrix = read_text(expression, ["ID_REF"], ".", []).frame
    if list(matrix.columns[1:]) != list(samples.index):
        raise DataError("The samples of its table are not those of its header. Download the series matrix again.")
    probes = matrix.iloc[:, 1:].replace("null", None).T.infer_objects()
    probes.columns = matrix.iloc[:, 0].astype(str)
    statement = f"read a GEO series: the samples' characteristics, and {counted(probes.shape[1], 'probe')}."
    notes.append(action("file", statement))
    return pd.concat([samples, probes.set_axis(samples.index)], axis=1)
