"""Delimited text: its encoding, separator, header and decimal mark."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from koxkit.data.tables.cells import decimal_mark, number
from koxkit.data.tables.table import Table, fold, labelled, tidy
from koxkit.errors import DataError, counted, option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEAD = 300  # rows looked at to find the layout
_COMMENT = re.compile(r"\s*(#|//|!)")


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:4096]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"'{encoding}' is not a known encoding. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise DataError(
                f"The file is not valid {encoding} at byte {error.start}. "
                f"Save it as UTF-8, or name its encoding with {option('encoding')}."
            ) from None
        text = "".join(map(_legacy_line, raw.splitlines(keepends=True)))
        notes.append(
            f"The file is not UTF-8 and was read as Windows-1252. If names look wrong, set {option('encoding')}."
        )
    text = text.rstrip("\x1a\0").lstrip("\ufeff")
    if "\0" in text:
        raise DataError("The file is not text. Save it as CSV, Excel, Parquet, Stata, SAS or SPSS.")
    return text


def _legacy_line(line: bytes) -> str:
    """Line by line, because files get appended to in another encoding."""
    for encoding in ("utf-8", "cp1252"):
        try:
            return line.decode(encoding)
        except UnicodeDecodeError:
            continue
    return line.decode("latin-1")


def find_header(rows: Sequence[Sequence[str]], expected: Sequence[str]) -> int:
    """The first row that holds the expected names or, failing that, the first well-filled one."""
    wanted = {fold(name) for name in expected}
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    comment = [bool(row and _COMMENT.match(row[0])) for row in rows]
    full = max((count for count, skip in zip(filled, comment, strict=True) if not skip), default=0)
    plausible = [k for k, count in enumerate(filled) if count > full / 2]
    named = [k for k in plausible[:50] if wanted and wanted <= {fold(cell.lstrip("#")) for cell in rows[k]}]
    return next(iter([k for k in named if not comment[k]] + named + [k for k in plausible if not comment[k]]), 0)


def is_aside(cells: Sequence[str], width: int) -> bool:
    """Whether a row under the header is a comment or a footnote rather than a patient."""
    filled = sum(bool(cell.strip()) for cell in cells)
    if _COMMENT.match(cells[0]) and (len(cells) != width or filled <= width / 2):
        return True
    return filled == 1 and width > 2 and " " in cells[0].strip() and number(cells[0].strip(), ".") is None


def _records(lines: Sequence[str], separator: str, offset: int = 0) -> Iterator[tuple[int, int, list[str]]]:
    """Each record's first and last line, and its cells."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            yield offset + start, offset + reader.line_num, cells
            start = reader.line_num
    except csv.Error:
        raise DataError(f"Line {offset + start + 1} opens a quotation mark that is never closed. Close it.") from None


def _separator(lines: Sequence[str]) -> str:
    """The separator under which most lines have the same number of cells."""
    sample = [line[:200_000] for line in lines[:_HEAD] if line.strip() and not _COMMENT.match(line)]
    sample = sample[:20] + sample[20:][-20:]

    def merit(separator: str) -> tuple[float, bool]:
        try:
            widths = Counter(len(cells) for _, _, cells in _records(sample, separator))
        except DataError:
            return 0.0, False
        width, count = max(widths.items(), key=lambda item: (item[0] > 1, item[1]), default=(1, 0))
        # Decimal commas can be as regular as the tabs or semicolons between them.
        return (count * (0.6 if separator == " " else 1.0) if width > 1 else 0.0), separator != ","

    return max("\t;|, ", key=merit)


def read_text(raw: bytes, expected: Sequence[str], encoding: str | None, decimal: str | None) -> Table:
    notes: list[str] = []
    lines = io.StringIO(decode(raw, encoding, notes), newline=None).readlines()
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else ""):
        separator, lines[0] = declared[1], "\n"
    else:
        separator = _separator(lines)
    if separator == " ":
        lines = [line.strip() + "\n" for line in lines]

    head = list(islice(_records(lines, separator), _HEAD))
    if not any(cell.strip() for _, _, cells in head for cell in cells):
        raise DataError("The file is empty.")
    at = find_header([cells for _, _, cells in head], expected)
    (_, body, names), below = head[at], [cells for _, _, cells in head[at + 1 :] if any(map(str.strip, cells))]
    if re.match(r"#\s*\w", names[0]):
        names[0] = names[0][1:]
    if below and all(len(cells) == len(names) + 1 for cells in below):
        # R leaves its row names without a heading; other programs end each row with a separator.
        names = ["", *names] if any(cells[-1].strip() for cells in below) else [*names, ""]
    while not names[-1].strip() and not any(len(cells) >= len(names) for cells in below):
        names.pop()

    kept, numbers, asides = _body(lines, body, separator, len(names))
    asides += sum(any(map(str.strip, cells)) for _, _, cells in head[:at])
    if asides:
        notes.append(f"Skipped {counted(asides, 'title or comment row')}.")
    if not kept:
        raise DataError("The file has a header but no rows under it.")

    decimal = decimal or _file_decimal(below, separator)
    if decimal == ",":
        notes.append("Commas in numbers were read as decimal marks.")
    padded = {k: str for cells in below[:50] for k, cell in enumerate(cells[:20]) if re.fullmatch(r"0\d+", cell)}
    try:
        frame = pd.read_csv(
            io.BytesIO("".join(kept).encode()),
            sep=separator,
            header=None,
            names=range(len(names)),
            usecols=range(len(names)),
            dtype=padded or None,
            decimal=decimal or ".",
            skipinitialspace=True,
            keep_default_na=False,
            na_values=["", "NA"],
            low_memory=False,
        )
    except ValueError as error:
        raise DataError(f"The file cannot be read as a table: {error}. Look for a stray quotation mark.") from None
    if len(frame) != len(numbers):
        raise DataError("The file's rows cannot be told apart for certain. Look for a stray quotation mark.")
    return labelled(frame, names, notes, lines=np.array(numbers), from_file=True, decimal=decimal)


def _body(lines: list[str], start: int, separator: str, width: int) -> tuple[list[str], list[int], int]:
    """The text and line number of each patient's record, and how many comments lay among them."""
    kept, numbers, asides = [], [], 0
    for first, last, cells in _records(lines[start:], separator, start):
        if not any(map(str.strip, cells)):
            continue
        suspect = len(cells) != width or not cells[-1].strip() or _COMMENT.match(cells[0])
        if last - first == 1 and suspect and is_aside(cells, width):
            asides += 1
            continue
        swallowed = last - first > 1 and all(line.count(separator) >= width - 1 for line in lines[first:last])
        if len(cells) < width or any(map(str.strip, cells[width:])) or swallowed:
            found = "runs on into the next lines" if swallowed else f"has {counted(len(cells), 'cell')}"
            raise DataError(
                f"Line {first + 1} {found}, but the header has {width}: '{tidy(lines[first])[:60]}'. "
                f"Look there for a missing or extra {separator!r}, or a stray quotation mark."
            )
        kept.append("".join(lines[first:last]))
        numbers.append(first + 1)
    return kept, numbers, asides


def _file_decimal(rows: list[list[str]], separator: str) -> str | None:
    mark, doubtful = decimal_mark(cell.strip() for cells in rows for cell in cells[:200])
    if mark is None and doubtful and ("," in doubtful or separator == ";"):
        raise DataError(
            f"'{doubtful}' could be a decimal or a number in the thousands, and nothing in the file settles it. "
            f"Say whether the decimal mark is '.' or ',' with {option('decimal')}."
        )
    return mark
