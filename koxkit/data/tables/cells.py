"""What the cells of a column mean: missing, a number, or text."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from pandas.api import types

from koxkit.data.arrays import Floats
from koxkit.data.tables.table import Table, fold, tidy
from koxkit.errors import option

# "None" and "unknown" are absent on purpose: they are often levels.
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "nat", "null", "<na>", "#n/a", "#null!", ".", "?", "--", "'--", "\\n"}
    | {"[not available]", "[not applicable]", "[not evaluated]", "[unknown]", "[discrepancy]"}
)
# Among numbers, these can only mean that there is no value.
NO_NUMBER = frozenset({"-", "\u2013", "\u2014", "missing", "unknown", "not reported", "not available"})
NO_NUMBER |= {"unk", "asku", "nask", "navu", "not done"}  # the codes of REDCap and HL7
EXCEL_ERRORS = frozenset({"#ref!", "#div/0!", "#value!", "#name?", "#num!", "#spill!", "#calc!"})

_SPACED = re.compile(r"[+-]?\d{1,3}([ '\u2019\u202f\u2009]\d{3})+([.,]\d+)?")
_PLAIN = {mark: re.compile(rf"[+-]?(\d+\{mark}?\d*|\{mark}\d+)([eE][+-]?\d+)?", re.ASCII) for mark in ".,"}
_GROUPED = {a: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{b}\d{{3}})+(\{a}\d+)?", re.ASCII) for a, b in (".,", ",.")}
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_CODED = re.compile(r"(-?\d+)\s*[:=]\s*(.+)")
_KEY = re.compile(r"[^\W\d][^:=]*[:=]\s*")
_AFFIXED = re.compile(r"([$\u20ac\xa3]\s?|[^\W\d]+ )?([+-]?\d[\d.,]*)(\+?) ?((?:[^\W\d]|[%\xb0])[^\s]*(?: [^\W\d]+)?)?")


def number(text: str, decimal: str) -> float | None:
    """The value of a cell under a decimal mark, with or without thousands separators."""
    text = text.replace("\u2212", "-")
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    if _GROUPED[decimal].fullmatch(text):
        text = text.replace("," if decimal == "." else ".", "")
    if _PLAIN[decimal].fullmatch(text) or _INFINITE.fullmatch(text):
        return float(text.replace(",", "."))
    return None


def decimal_mark(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """The mark that most cells prove, and a cell such as 1,234 that either mark could explain."""
    votes, doubtful = {".": 0, ",": 0}, None
    for cell in cells:
        if "," in cell or "." in cell:
            dot, comma = number(cell, "."), number(cell, ",")
            if dot is not None and comma is not None:
                doubtful = doubtful or cell
            elif dot is not None or comma is not None:
                votes["." if comma is None else ","] += 1
    return (max(votes, key=lambda mark: votes[mark]) if any(votes.values()) else None), doubtful


def is_numeric(dtype: object) -> bool:
    return bool(types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype))


def spelled(value: object) -> str:
    """A cell as text, with 2.0 written as 2."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return tidy(value.decode(errors="replace") if isinstance(value, bytes) else value)


def is_whole(column: pd.Series) -> bool:
    """Whether a column could be an ID: text, or whole numbers."""
    return not is_numeric(column.dtype) or bool((column.dropna().astype(float) % 1 == 0).all())


def readings(text: str) -> list[str]:
    """A value as written, then its code and label if it is like 1:DECEASED."""
    text = fold(text)
    if coded := _CODED.fullmatch(text):
        return [text, coded[1], coded[2]]
    value = number(text.replace(",", "."), ".")
    return [text if value is None else spelled(value)]


def shared_key(texts: list[str]) -> str:
    """What begins every text in the manner of "age: 43", or nothing."""
    key = _KEY.match(texts[0]) if texts else None
    return key[0].rstrip() if key and all(text.startswith(key[0].rstrip()) for text in texts) else ""


def levels(column: pd.Series, table: Table) -> tuple[np.ndarray, list[str]]:
    """Codes (-1 where missing) and the distinct texts, in order of first appearance."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        nested = column.map(lambda cell: not types.is_scalar(cell)).to_numpy()
        raise table.fault(column, nested, "is not a single value", "Put one value in each cell.") from None
    texts = [spelled(value) for value in distinct]
    declared = table.declared_missing(column.name)
    absent = MISSING | declared
    present = [text for text in texts if fold(text) not in absent]
    if key := shared_key(present):
        present = [text for text in present if fold(text.removeprefix(key)) not in absent]
    if declared:  # a labelled value is declared by its code or by its label
        present = [text for text in present if not (_CODED.fullmatch(text) and declared.intersection(readings(text)))]
    kept = set(present)
    merged, names = pd.factorize(np.array([text if text in kept else None for text in texts], dtype=object))
    return np.append(merged, -1)[codes], list(names)


def texts_of(column: pd.Series, table: Table) -> list[str | None]:
    """Each cell as text, or None where it is missing."""
    codes, texts = levels(column, table)
    return [texts[code] if code >= 0 else None for code in codes]


def without_affixes(column: pd.Series, table: Table) -> tuple[pd.Series, str] | None:
    """The numbers of a column like "age: 43" or "59 years", still as text, and a note; or None for any other.

    The highest may be open-ended, as in "85+ years".
    """
    codes, texts = levels(column, table)
    key = shared_key(texts)
    bare = [text.removeprefix(key).strip() for text in texts]
    parts = {text: _AFFIXED.fullmatch(text) for text in bare if fold(text) not in NO_NUMBER}
    matches = {text: match for text, match in parts.items() if match}
    affixes = {(fold(match[1] or ""), fold(match[4] or "").removesuffix("s")) for match in matches.values()}
    if len(matches) < len(parts) or len(affixes) != 1 or not (key or any(*affixes)):
        return None
    example = next(text for text in texts if text.removeprefix(key).strip() in matches)
    note = f"Read '{column.name}' as numbers, without the text around them, as in '{example}'."
    if open_ended := [text for text, match in matches.items() if match[3]]:
        sizes = {text: number(match[2], ".") or 0.0 for text, match in matches.items()}
        if len(open_ended) > 1 or sizes[open_ended[0]] < max(sizes.values()):
            return None
        note += f" '{open_ended[0]}' was read as {matches[open_ended[0]][2]}."
    numbers = np.array([*(matches[text][2] if text in matches else None for text in bare), None], dtype=object)
    return pd.Series(numbers[codes], name=column.name, dtype=object), note


def read_numbers(column: pd.Series, table: Table) -> tuple[Floats, np.ndarray]:
    """The numbers of a column (NaN elsewhere), and which cells hold other text."""
    if is_numeric(column.dtype):
        return blanked(column.to_numpy(dtype=float, na_value=np.nan), table, column.name), np.zeros(
            len(column), dtype=bool
        )
    if types.is_timedelta64_dtype(column.dtype):
        return (column / pd.Timedelta(days=1)).to_numpy(dtype=float), np.zeros(len(column), dtype=bool)
    codes, texts = levels(column, table)
    if texts and all(text.endswith("%") for text in texts):
        texts = [text[:-1].rstrip() for text in texts]
    mark, doubtful = (table.decimal, None) if table.decimal else decimal_mark(texts)
    if mark is None and doubtful and "," in doubtful:
        remedy = f"Say whether the decimal mark is '.' or ',' with {option('decimal')}."
        raise table.fault(column, codes == texts.index(doubtful), "can be read in two ways", remedy)
    parsed = [number(text, mark or ".") for text in texts]
    values = np.array([np.nan if value is None else value for value in [*parsed, None]])[codes]
    foreign = [value is None and fold(text) not in NO_NUMBER for value, text in zip(parsed, texts, strict=True)]
    return blanked(values, table, column.name), np.array([*foreign, False])[codes]


def blanked(values: Floats, table: Table, label: Hashable = None) -> Floats:
    """`values`, with NaN for the numbers that the user says mean missing."""
    codes = [value for text in table.declared_missing(label) if (value := number(text, ".")) is not None]
    missing = np.isnan(values)  # R's NA is a signalling NaN, on which arithmetic warns
    if codes:
        missing |= np.isin(values, codes)
    return np.where(missing, np.nan, values) if missing.any() else values


def finite_numbers(column: pd.Series, table: Table, alternative: str = "") -> Floats:
    """The numbers of a column that must hold nothing else. Missing cells are NaN."""
    values, foreign = read_numbers(column, table)
    if foreign.any():
        remedy = f"Correct it, or declare it missing with {option('missing_values')}{alternative}."
        raise table.fault(column, foreign, "is not a number", remedy)
    if np.isinf(values).any():
        raise table.fault(column, np.isinf(values), "is infinite", "Correct it, or leave the cell empty.")
    return values
