"""R's files: .rds and .RData."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from koxkit.data.reading.dates import SECONDS_A_DAY, dates_from
from koxkit.data.reading.sizes import metered_sequences
from koxkit.data.reading.statistical import with_value_labels
from koxkit.data.reading.table import LABELS
from koxkit.errors import DataError, catching_warnings


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    """Convert one of R's factors. The level that addNA makes is missing, like any other NA."""
    levels = np.array([None, *attributes["levels"]], dtype=object)
    return pd.Categorical(levels[np.ma.filled(codes, 0)], pd.unique(levels[pd.notna(levels)]))


def _labelled(values: Any, attributes: Mapping[str, Any]) -> Any:
    """Convert a labelled vector.

    A column that haven read from SPSS or Stata keeps its value labels, as a named vector of the codes.
    """
    codes = attributes.get("labels")
    if codes is None or not getattr(codes, "coords", None):
        return values
    labels = {code: label for label, code in codes.to_pandas().items()}
    return with_value_labels(pd.Series(values), labels).array


def _matrix(value: Any) -> pd.DataFrame | None:
    if isinstance(value, pd.DataFrame):
        return value
    if getattr(value, "ndim", None) != 2:
        return None
    if hasattr(value, "to_pandas"):
        return value.to_pandas()
    return pd.DataFrame(value)


def _plain_columns(name: str, column: Any) -> Iterator[tuple[str, Any]]:
    """Split a column into plain ones, with their names.

    A matrix within a data frame, such as a Surv, is named as write.csv would name it.
    """
    inner = _matrix(column)
    if inner is None:
        yield name, np.asarray(column) if hasattr(column, "to_pandas") else column
    elif inner.shape[1] == 1:
        yield name, inner.iloc[:, 0].to_numpy()
    else:
        for part, values in inner.items():
            yield f"{name}.{part + 1 if isinstance(part, int) else part}", values.to_numpy()


def _data_frame(columns: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    import rdata

    if isinstance(columns, Mapping):
        columns = dict(pair for name, column in columns.items() for pair in _plain_columns(name, column))
    return rdata.conversion.dataframe_constructor(columns, attributes)


def _stored_objects(stored: Any, name: str) -> Iterator[tuple[str, Any]]:
    """List the objects of a parsed file.

    An .RData file has a linked list of them, and an .rds file one, which gets `name`.
    """
    if stored.info.type.name != "LIST":
        yield name, stored
    while stored.info.type.name == "LIST":
        symbol = stored.tag.referenced_object or stored.tag
        yield symbol.value.value.decode(errors="replace"), stored.value[0]
        stored = stored.value[1]


def _attribute(stored: Any, name: str, encoding: str) -> str | None:
    """Give the text that a parsed object holds as one of its attributes, if it does."""
    import rdata

    for key, value in _stored_objects(stored.attributes, "") if stored.attributes else ():
        if key == name and value.info.type.name == "STR" and len(value.value) == 1:
            return str(rdata.conversion.convert(value, default_encoding=encoding)[0])
    return None


def _keep_labels(frame: Any, stored: Any, encoding: str) -> None:
    """Give a data frame the labels that haven and Hmisc keep on its columns, which the conversion drops."""
    if isinstance(frame, pd.DataFrame) and stored.info.type.name == "VEC" and len(stored.value) == frame.shape[1]:
        labels = (_attribute(column, "label", encoding) for column in stored.value)
        frame.attrs[LABELS] = dict(zip(frame.columns, labels, strict=True))


def read_r(raw: bytes, stem: str, encoding: str | None) -> dict[str, pd.DataFrame]:
    """Read the data frames and matrices in a file's expanded bytes, by name. Functions and models are passed over."""
    import rdata

    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP) | {
        "data.frame": _data_frame,
        "factor": _factor,
        "ordered": _factor,
        "haven_labelled": _labelled,
        "Date": lambda values, _: dates_from(values, "1970-01-01", SECONDS_A_DAY),
        "POSIXct": lambda values, _: dates_from(values, "1970-01-01", 1),
    }
    objects = {}
    failures = []
    with catching_warnings():
        warnings.simplefilter("ignore")  # it remarks on every class that it reads as its parent, such as a tibble
        parsed = rdata.parser.parse_data(raw, altrep_constructor_dict=metered_sequences())
        for name, stored in _stored_objects(parsed.object, stem):
            try:
                objects[name] = rdata.conversion.convert(stored, classes, default_encoding=encoding or "utf-8")
                _keep_labels(objects[name], stored, encoding or "utf-8")
            except Exception as error:  # the library has no one error for what it cannot convert
                failures.append(error)
    if len(objects) == 1 and isinstance(only := next(iter(objects.values())), Mapping):
        objects = dict(only)  # a list of tables
    frames = {str(name): frame for name, value in objects.items() if (frame := _matrix(value)) is not None}
    if not frames and failures:
        raise failures[0]
    if not frames:
        raise DataError("It holds no data frame or matrix. Save one with saveRDS(as.data.frame(x), ...).")
    return frames
