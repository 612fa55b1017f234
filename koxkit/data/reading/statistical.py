"""The files of statistical packages: Stata, SPSS and SAS."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from koxkit.data.reading.cells import is_numeric, spelled
from koxkit.data.reading.dates import SECONDS_A_DAY, dates_from
from koxkit.data.reading.table import LABELS
from koxkit.errors import listing
from koxkit.notes import Note, action, fact
from koxkit.runtime.memory import refuse_large_table

READSTAT = {".dta": "read_dta", ".sav": "read_sav", ".zsav": "read_sav", ".por": "read_por"}
READSTAT |= {".sas7bdat": "read_sas7bdat", ".xpt": "read_xport"}

# The display formats that mark a date, with its origin and the seconds in its unit.
_DATE_FORMATS: dict[str, list[tuple[str, str, float]]] = {
    "read_dta": [
        (r"%-?t?d.*|%-?tb.*", "1960-01-01", SECONDS_A_DAY),
        (r"%-?tc.*", "1960-01-01", 1e-3),
        (r"%-?tw.*", "1960-01-01", 365.2425 / 52 * SECONDS_A_DAY),
        (r"%-?tm.*", "1960-01-01", 365.2425 / 12 * SECONDS_A_DAY),
        (r"%-?tq.*", "1960-01-01", 365.2425 / 4 * SECONDS_A_DAY),
        (r"%-?th.*", "1960-01-01", 365.2425 / 2 * SECONDS_A_DAY),
    ],
    "read_sav": [(r"([aejs]?date|datetime|ymdhms|moyr|qyr|wkyr)[\d.]*", "1582-10-14", 1)],
    "read_xport": [
        (
            r"(datetime|dateampm|mdyampm|dt(date|monyy|weekv|wkdatx|year|yyqc)|(e|b|is)8601(d[nxtz]|lx)|nldatm[a-z]*"
            r"|eurdfdt)[\d.]*",
            "1960-01-01",
            1,
        ),
        (
            r"(date|(ddmmyy|mmddyy|yymmdd|mmyy|yymm|yyqr?)[bcdnps]?|yymon|yyweek[uvw]|monyy|(e|b|is)8601da|p?djul[gi]|jul(ian|day)"
            r"|w(or|ee)[dk]dat[ex]|week(day|[uvw])|downame|monname|day|month|year|qtrr?|nldate[a-z]*|eurdf[a-z]+"
            r"|minguo|nengo|he?b?date)[\d.]*",
            "1960-01-01",
            SECONDS_A_DAY,
        ),
    ],
}
_DATE_FORMATS |= {"read_por": _DATE_FORMATS["read_sav"], "read_sas7bdat": _DATE_FORMATS["read_xport"]}
_RARE = 0.05  # a share of the rows
_DURATION_FORMAT = re.compile(r"([dm]?time|hhmm|mmss|hour|tod|timeampm|(e|b|is)8601tm)[\d.]*", re.IGNORECASE)


def _are_labelled_codes(column: pd.Series, labels: Mapping[object, str]) -> bool:
    """Tell whether the values have labels, but for a stray code or a few rare ones.

    A scale has them only at its ends.
    """
    values = column.dropna()
    has_label = values.isin(list(labels))
    labelled = values[has_label].nunique()
    strays = values[~has_label].nunique()
    return bool(strays <= labelled and (strays <= 1 or (~has_label).mean() < _RARE))


def with_value_labels(column: pd.Series, labels: Mapping[object, str]) -> pd.Series:
    """Give a column of labelled codes as categories that are spelled 'code:label', and any other as it is."""
    if not _are_labelled_codes(column, labels):
        return column
    spelling = {code: spelled(code) for code in column.dropna().unique()}
    spelling |= {code: f"{spelled(code)}:{label}" for code, label in labels.items()}
    return column.map(spelling).astype("category")


def read_stat(path: Path, encoding: str | None, notes: list[Note]) -> pd.DataFrame:
    """Read a file of Stata, SPSS or SAS. A column of labelled codes is categorical, spelled 'code:label'."""
    import pyreadstat

    reader = READSTAT[path.suffix.lower()]
    settings = {}
    if encoding and reader == "read_por":
        notes.append(
            fact("file", "A portable SPSS file declares its own characters, so the encoding given was not used.")
        )
    elif encoding:
        settings["encoding"] = encoding
    read = getattr(pyreadstat, reader)
    _, header = read(str(path), metadataonly=True, **settings)
    # The formats that state no number of rows are not compressed.
    refuse_large_table(header.number_rows or 0, header.number_columns, "Its table")
    # The library converts only the plainest dates, and takes a duration for a time of day.
    frame, meta = read(str(path), disable_datetime_conversion=True, **settings)
    for name, labels in meta.variable_value_labels.items():
        frame[name] = with_value_labels(frame[name], labels)
    for name, shown in meta.original_variable_types.items():
        for pattern, origin, seconds in _DATE_FORMATS[reader]:
            if is_numeric(frame[name].dtype) and re.fullmatch(pattern, shown or "", re.IGNORECASE):
                frame[name] = dates_from(frame[name], origin, seconds)
    durations = [
        name for name, shown in meta.original_variable_types.items() if _DURATION_FORMAT.fullmatch(shown or "")
    ]
    if durations:
        notes.append(action("columns", f"read as numbers of seconds: {listing(durations)}.", columns=durations))
    frame.attrs[LABELS] = meta.column_names_to_labels
    return frame
