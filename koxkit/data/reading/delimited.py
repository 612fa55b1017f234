"""Delimited text: its separator, header and decimal mark."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, islice

import numpy as np
import pandas as pd

from koxkit.data.arrays import Ints
from koxkit.data.reading.cells import decimal_mark, number
from koxkit.data.reading.parsing import EMPTY, Dialect, by_pandas, by_pyarrow
from koxkit.data.reading.sizes import count_line_ends
from koxkit.data.reading.table import Table, fold, labelled, tidy
from koxkit.errors import DataError, counted, option
from koxkit.notes import Note, action, fact

_HEAD = 300  # rows looked at to find the layout
_SAMPLE = 50  # of those, the rows given a closer look
_TAIL = 100  # bytes, in which empty last lines are looked for
_ENDS = 20  # rows at each end that are tried with each separator
_HEAD_CELLS = 10_000  # or fewer rows, down to the sample, if they hold so many
_LEADING_COLUMNS = 20  # where IDs and codes are kept
_LONGEST_SAMPLED = 200_000  # characters of a line
_SPACE_DISCOUNT = 0.6  # spaces also occur within cells
_COMMENT = re.compile(r"\s*(#|//|!)")
_NUMBER = re.compile(r"-?[\d.,]+([eE][-+]?\d+)?")
_Record = tuple[int, int, list[str]]
_OF_PLINK = ("#FID", "#IID")  # which begin its headings


def find_header(rows: Sequence[Sequence[str]], expected: Sequence[str]) -> int:
    """Give the first row that holds the expected names or, failing that, the first well-filled one."""
    wanted = {fold(name) for name in expected}
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    comments = {k for k, row in enumerate(rows) if row and _COMMENT.match(row[0]) and row[0] not in _OF_PLINK}
    fullest = max((count for k, count in enumerate(filled) if k not in comments), default=0)
    plausible = [k for k, count in enumerate(filled) if count > fullest / 2]
    named = [k for k in plausible[:_SAMPLE] if wanted and wanted <= {fold(cell.lstrip("#")) for cell in rows[k]}]
    best_first = [k for k in named if k not in comments] or named or [k for k in plausible if k not in comments]
    return best_first[0] if best_first else 0


def is_aside(cells: Sequence[str], width: int) -> bool:
    """Tell whether a row under the header is a comment or a footnote rather than a patient."""
    filled = sum(bool(cell.strip()) for cell in cells)
    if _COMMENT.match(cells[0]) and (len(cells) != width or filled <= width / 2):
        return True
    return filled == 1 and width > 2 and " " in cells[0].strip() and number(cells[0].strip(), ".") is None


def _records(lines: Iterable[str], separator: str, offset: int = 0) -> Iterator[_Record]:
    """Give each record's first and last line, and its cells."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            yield offset + start, offset + reader.line_num, cells
            start = reader.line_num
    except csv.Error:
        raise DataError(f"Line {offset + start + 1} opens a quotation mark that is never closed. Close it.") from None


def _separator(lines: Sequence[str]) -> str:
    """Give the separator under which most lines have the same number of cells."""
    sample = [line[:_LONGEST_SAMPLED] for line in lines[:_HEAD] if line.strip() and not _COMMENT.match(line)]
    if len(sample) > 2 * _ENDS:
        sample = sample[:_ENDS] + sample[-_ENDS:]

    def agreeing(separator: str) -> float:
        try:
            widths = Counter(len(cells) for _, _, cells in _records(sample, separator))
        except DataError:
            return 0.0
        most = max((count for width, count in widths.items() if width > 1), default=0)
        return most * _SPACE_DISCOUNT if separator == " " else most

    # The comma loses a tie: decimal commas can be as regular as the tabs or semicolons between them.
    return max("\t;| ,", key=agreeing)


def _has_text(cells: Sequence[str]) -> bool:
    return any(map(str.strip, cells))


def _names(header: list[str], below: list[list[str]]) -> list[str]:
    """Give one name for each column of the rows `below`."""
    names = list(header)
    if re.match(r"#\s*\w", names[0]):
        names[0] = names[0][1:]
    if below and all(len(cells) == len(names) + 1 for cells in below):
        if any(cells[-1].strip() for cells in below):
            names.insert(0, "")  # R leaves its row names without a heading
        else:
            names.append("")  # each row ends with a separator
    while not names[-1].strip() and not any(len(cells) >= len(names) for cells in below):
        names.pop()
    return names


def _padded(below: list[list[str]]) -> frozenset[int]:
    """Find the leading columns with values such as 007, which must stay text."""
    cells = (pair for row in below[:_SAMPLE] for pair in enumerate(row[:_LEADING_COLUMNS]))
    return frozenset(position for position, cell in cells if re.fullmatch(r"0\d+", cell))


def _numeric(below: list[list[str]], width: int) -> frozenset[int]:
    """Find the columns whose first value looks like a number."""
    rows = [row for row in below[:_SAMPLE] if len(row) >= width]
    firsts = (next((row[k] for row in rows if row[k] not in EMPTY), "") for k in range(width))
    return frozenset(k for k, cell in enumerate(firsts) if _NUMBER.fullmatch(cell))


def _lines(content: bytes) -> Iterator[str]:
    return map(bytes.decode, io.BytesIO(content))


def _head(content: bytes, separator: str) -> list[_Record]:
    """Take the first records, to find the layout by."""
    head = []
    count = 0
    for first, last, cells in islice(_records(_lines(content), separator), _HEAD):
        head.append((first, last, cells))
        count += len(cells)
        if count > _HEAD_CELLS and len(head) > _SAMPLE:
            break
    return head


def _if_regular(body: bytes, start: int, dialect: Dialect) -> tuple[pd.DataFrame, Ints] | None:
    """Read the body from line `start` on in one pass, with its lines' numbers, if each line is a patient's record."""
    frame = by_pyarrow(body, dialect)
    if frame is None:
        return None
    last = body[-_TAIL:]
    trailing = len(last) - len(last.rstrip(b"\n"))
    if len(frame) != count_line_ends(body) - trailing + 1:
        return None
    is_sparse = frame.notna().to_numpy().sum(axis=1) <= max(dialect.width / 2, 1)
    if is_sparse.any():  # as comments, footnotes and empty rows are
        sparse = list(compress(_lines(body), is_sparse))
        records = (cells for _, _, cells in _records(sparse, dialect.separator))
        if any(not _has_text(cells) or is_aside(cells, dialect.width) for cells in records):
            return None
    return frame, start + 1 + np.arange(len(frame))


def _line_by_line(body: bytes, start: int, dialect: Dialect) -> tuple[pd.DataFrame, Ints, int]:
    """Read the body from line `start` on, with its records' line numbers and its count of comments; or say why not."""
    kept, numbers, asides = _body(list(_lines(body)), start, dialect.separator, dialect.width)
    if not kept:
        raise DataError("The file has a header but no rows under it.")
    records = "".join(kept).encode()
    frame = None if records == body else by_pyarrow(records, dialect)  # which has had the whole body already
    if frame is None or len(frame) != len(numbers):
        frame = by_pandas(records, dialect)
    if len(frame) != len(numbers):
        raise DataError("The file's rows cannot be told apart for certain. Look for a stray quotation mark.")
    return frame, np.array(numbers), asides


def _with_separator(text: str) -> tuple[bytes, str]:
    """Give the text with plain line ends, and the separator that it declares or shows."""
    content = text.encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = list(islice(_lines(content), _HEAD))
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        content = b"\n" + content[len(lines[0].encode()) :]
        separator = declared[1]
    else:
        separator = _separator(lines)
    if separator == " ":
        content = "".join(line.strip() + "\n" for line in _lines(content)).encode()
    return content, separator


def read_text(text: str, expected: Sequence[str], decimal: str | None, notes: list[Note]) -> Table:
    """Read delimited text, whose header has the `expected` names. What was guessed is added to the notes."""
    content, separator = _with_separator(text)
    del text  # as large as the file
    records = _head(content, separator)
    head = [cells for _, _, cells in records]
    if not any(map(_has_text, head)):
        raise DataError("The file is empty.")
    at = find_header(head, expected)
    below = list(filter(_has_text, head[at + 1 :]))
    names = _names(head[at], below)
    decimal = decimal or _file_decimal(below, separator)
    dialect = Dialect(separator, decimal or ".", len(names), _numeric(below, len(names)), _padded(below))

    _, start, _ = records[at]
    body = content[sum(map(len, islice(io.BytesIO(content), start))) :]
    del content
    asides = 0
    if regular := _if_regular(body, start, dialect):
        frame, lines = regular
    else:
        frame, lines, asides = _line_by_line(body, start, dialect)
    if asides := asides + sum(map(_has_text, head[:at])):
        notes.append(action("file", f"skipped {counted(asides, 'title or comment row')}."))
    if decimal == ",":
        notes.append(fact("file", "Commas in numbers were read as decimal marks."))
    return labelled(frame, names, notes, lines=lines, from_file=True, decimal=decimal)


def _body(lines: list[str], start: int, separator: str, width: int) -> tuple[list[str], list[int], int]:
    """Give the text and line number of each patient's record, and how many comments lay among them.

    The `lines` are those from `start` on.
    """
    kept = []
    numbers = []
    asides = 0
    for first, last, cells in _records(lines, separator, start):
        own = lines[first - start : last - start]
        if not _has_text(cells):
            continue
        suspect = len(cells) != width or not cells[-1].strip() or _COMMENT.match(cells[0])
        if last - first == 1 and suspect and is_aside(cells, width):
            asides += 1
            continue
        swallowed = last - first > 1 and all(line.count(separator) >= width - 1 for line in own)
        if len(cells) < width or _has_text(cells[width:]) or swallowed:
            found = "runs on into the next lines" if swallowed else f"has {counted(len(cells), 'cell')}"
            raise DataError(
                f"Line {first + 1} {found}, but the header has {width}: '{tidy(own[0])[:60]}'. "
                f"Look there for a missing or extra {separator!r}, or a stray quotation mark."
            )
        kept.append("".join(own))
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
