"""The records of delimited text as a frame. pyarrow reads plain numbers exactly and quickly, and pandas the rest."""

import io
from typing import NamedTuple

import numpy as np
import pandas as pd

from koxkit.errors import DataError

EMPTY = ["", "NA"]
_LARGEST_WHOLE = 2.0**63  # beyond it, pyarrow would round an ID to a double

# These move only the time. A small block stays in the cache, but each costs something for every column.
_LEAST_BLOCK = 2**20  # bytes
_BLOCK_A_COLUMN = 2**12
_LARGEST_BLOCK = 2**28


class Dialect(NamedTuple):
    """How the records are written.

    Attributes
    ----------
    width
        The count of columns.
    numeric
        The columns that begin with a number.
    padded
        Those that must stay text, as they have values such as 007.
    """

    separator: str
    decimal: str
    width: int
    numeric: frozenset[int] = frozenset()
    padded: frozenset[int] = frozenset()


def by_pandas(body: bytes, dialect: Dialect) -> pd.DataFrame:
    """Read any records, which may end in further empty cells."""
    try:
        return pd.read_csv(
            io.BytesIO(body),
            sep=dialect.separator,
            header=None,
            names=range(dialect.width),
            usecols=range(dialect.width),
            dtype=dict.fromkeys(dialect.padded, str) or None,
            decimal=dialect.decimal,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=EMPTY,
            low_memory=False,
            float_precision="round_trip",
        )
    except ValueError as error:
        raise DataError(f"The file cannot be read as a table: {error}. Look for a stray quotation mark.") from None


def _has(body: bytes, *pairs: bytes) -> bool:
    """Look for some pairs of bytes. The second of each is rare, and one byte is found many times faster."""
    return any(pair[1:] in body and pair in body for pair in pairs)


def by_pyarrow(body: bytes, dialect: Dialect) -> pd.DataFrame | None:
    """Read records of one line and one width each, as `by_pandas` would. There is no frame if that is in any doubt."""
    import pyarrow
    from pyarrow import compute, csv

    if dialect.separator == " " or not dialect.separator.isascii() or _has(body, b' "', b"0x", b"0X"):
        return None
    names = list(map(str, range(dialect.width)))
    as_text = {names[k]: pyarrow.string() for k in set(range(dialect.width)) - (dialect.numeric - dialect.padded)}
    block = min(max(_LEAST_BLOCK, _BLOCK_A_COLUMN * dialect.width), _LARGEST_BLOCK)
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(body),
            csv.ReadOptions(use_threads=False, block_size=block, column_names=names),
            csv.ParseOptions(delimiter=dialect.separator),
            csv.ConvertOptions(column_types=as_text, null_values=EMPTY, true_values=[], decimal_point=dialect.decimal),
        )
    except pyarrow.ArrowInvalid:
        return None
    is_number = np.array([kind in (pyarrow.int64(), pyarrow.float64()) for kind in table.schema.types])
    numbers = table.select(np.flatnonzero(is_number).tolist())
    frame = numbers.to_pandas(use_threads=False).set_axis(np.flatnonzero(is_number), axis=1)
    # This finds "nan" too, which is to stay text.
    within = np.count_nonzero(np.abs(frame.to_numpy(float)) < _LARGEST_WHOLE)
    if within + sum(column.null_count for column in numbers.columns) < frame.size:
        return None
    if is_number.all():
        return frame

    others = np.flatnonzero(~is_number).tolist()
    texts = pyarrow.table({names[k]: compute.utf8_ltrim(table[k].cast(pyarrow.string()), " ") for k in others})
    written = io.BytesIO()
    csv.write_csv(texts, written, csv.WriteOptions(include_header=False))
    padded = frozenset(place for place, k in enumerate(others) if k in dialect.padded)
    rest = by_pandas(written.getvalue(), Dialect(",", dialect.decimal, len(others), padded=padded))
    if len(rest) != len(table):
        return None
    return pd.concat([frame, rest.set_axis(others, axis=1)], axis=1).sort_index(axis=1)
