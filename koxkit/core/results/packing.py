"""The long lists of a large result, as one compressed Parquet table within its JSON.

Each column is named by the JSON of its list's path, such as ``["evidence", "p_value"]``.
"""

import base64
import io
import json
from hashlib import sha256
from typing import Any

import pyarrow as pa

from koxkit.core.results.schema_types import require

_LEAST_PACKED = 50_000  # features
_ROWS_IF_PACKED = 1000
_KEY = "packed"


def rows_for_people(features: int) -> int:
    """Count the rows of the table that is written for people, and is rebuilt on reading."""
    return features if features < _LEAST_PACKED else _ROWS_IF_PACKED


def _as_column(values: list[Any]) -> Any:
    """Give a list as a column, or None if it would not come back the same."""
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) > 1 or not kinds <= {bool, int, float, str, list}:
        return None
    if kinds == {list} and {type(each) for inner in values for each in inner} not in ({str}, {int}):
        return None
    try:
        return pa.array(values)
    except (pa.ArrowException, UnicodeError, OverflowError, TypeError):
        return None


def _without_lists(plain: dict[str, Any], path: list[str], length: int, columns: dict[str, Any]) -> dict[str, Any]:
    rest = {}
    for name, value in plain.items():
        if isinstance(value, dict) and not path and name != "diagnostics":
            value = _without_lists(value, [name], length, columns)
        elif isinstance(value, list) and len(value) == length and (column := _as_column(value)) is not None:
            columns[json.dumps([*path, name])] = column
            value = None
        rest[name] = value
    return rest


def packed(plain: dict[str, Any]) -> dict[str, Any]:
    """Pack the lists that have an entry for each feature, if there are many features."""
    from pyarrow import parquet

    count = len(plain["features"])
    if count < _LEAST_PACKED:
        return plain
    columns: dict[str, Any] = {}
    rest = _without_lists(plain, [], count, columns)
    file = io.BytesIO()
    parquet.write_table(pa.table(columns), file, compression="zstd")
    contents = file.getvalue()
    return rest | {_KEY: {"sha256": sha256(contents).hexdigest(), "parquet": base64.b64encode(contents).decode()}}


def unpack(plain: dict[str, Any]) -> None:
    """Put any packed lists back in their places."""
    from pyarrow import compute, parquet

    if _KEY not in plain:
        return
    stored = plain.pop(_KEY)
    contents = base64.b64decode(stored["parquet"])
    require(sha256(contents).hexdigest() == stored["sha256"], "its packed lists are not as they were written")
    table = parquet.ParquetFile(pa.BufferReader(contents)).read()
    for key, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_floating(column.type):
            require(compute.all(compute.is_finite(column), min_count=0).as_py(), "a number is not finite")
        *outer, name = json.loads(key)
        (plain[outer[0]] if outer else plain)[name] = _as_list(column)


def _as_list(column: Any) -> list[Any]:
    """Convert a column by way of NumPy, which is several times as quick, unless that would turn a null into NaN."""
    if column.null_count == len(column):
        return [None] * len(column)
    if column.null_count or pa.types.is_list(column.type):
        return list(column.to_pylist())
    return list(column.to_numpy().tolist())
