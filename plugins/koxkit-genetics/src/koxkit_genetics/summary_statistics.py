"""A scan in the GWAS Catalog's format, GWAS-SSF 1.0."""

import gzip
import io
import json
import math
from hashlib import md5
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from koxkit_genetics.scan import SMALLEST_P

FILE = "summary_statistics.tsv.gz"
_NUMBERS = {str(number): number for number in range(1, 24)} | {"X": 23, "XY": 23, "Y": 24, "M": 25, "MT": 25}
_NUMBERS |= {"24": 24, "25": 23, "26": 25, "PAR1": 23, "PAR2": 23}  # PLINK's 25 is XY
_DIGITS = 6
_COMPRESSION = 3  # which is quick, and nearly as small


def _rounded(values: pd.Series) -> list[str]:
    return [f"{value:.{_DIGITS}g}" for value in values.tolist()]


def _p_values(table: pd.DataFrame) -> list[str]:
    """Write the p-values, and those too small for a double from their logarithms."""
    written = _rounded(table["p_value"])
    heights = table["minus_log10_p"].to_numpy()
    for row in np.flatnonzero(table["p_value"] <= SMALLEST_P):
        exponent = math.ceil(heights[row])
        written[row] = f"{10 ** (exponent - heights[row]):.{_DIGITS}g}e-{exponent}"
    return written


def summary_statistics(table: pd.DataFrame) -> bytes:
    """Write a scan's table in the genome's order, but for any variants on no human chromosome."""
    table = table.assign(number=table["chromosome"].map(_NUMBERS)).dropna(subset="number")
    table = table.sort_values(["number", "position"], kind="stable")
    names = table["feature"].astype(str)
    columns = {
        "chromosome": table["number"].astype(int),
        "base_pair_location": table["position"],
        "effect_allele": table["counted_allele"],
        "other_allele": table["other_allele"],
        "hazard_ratio": _rounded(table["hazard_ratio"]),
        "standard_error": _rounded(table["standard_error"]),
        "effect_allele_frequency": _rounded(table["frequency"]),
        "p_value": _p_values(table),
        "ci_upper": _rounded(table["upper"]),
        "ci_lower": _rounded(table["lower"]),
        "rsid": names.where(names.str.fullmatch("rs[0-9]+"), "#NA"),
        "n": table["called"],
        "fitted": table["fitted"].astype(int),
    }
    text = io.BytesIO()
    text.write(("\t".join(columns) + "\n").encode())
    csv.write_csv(pa.table(columns), text, csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none"))
    return gzip.compress(text.getvalue(), _COMPRESSION, mtime=0)


def metadata(result: Any, contents: bytes) -> bytes:
    """Write the YAML that goes with the statistics. What the files do not tell is left as "NR", for not reported."""
    fields = {
        "data_file_name": FILE,
        "data_file_md5sum": md5(contents, usedforsecurity=False).hexdigest(),
        "file_type": "GWAS-SSF v1.0",
        "genome_assembly": "NR",
        "coordinate_system": "1-based",
        "trait_description": ["NR"],
        "genotyping_technology": ["NR"],
        "samples": [
            {"sample_size": result.n_samples, "case_count": result.n_events, "sample_ancestry_category": ["NR"]}
        ],
        "analysis_software": f"koxkit-genetics {result.versions.get('koxkit-genetics', '')}".strip(),
        "is_sorted": True,
        "is_harmonised": False,
    }
    return "".join(f"{name}: {json.dumps(value)}\n" for name, value in fields.items()).encode()
