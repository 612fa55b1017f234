"""Excel and OpenDocument workbooks."""

import io
import zipfile
from collections.abc import Sequence

import numpy as np
import pandas as pd

from koxkit.data.reading.cells import spelled
from koxkit.data.reading.delimited import find_header, is_aside
from koxkit.data.reading.table import Table, fold, labelled
from koxkit.errors import DataError, counted, listing, option, suggestion
from koxkit.notes import Note, action


def chosen_part(
    headings: dict[str, list[list[str]]], expected: Sequence[str], sheet: str | None, notes: list[Note], kind: str
) -> str:
    """Choose the sheet or object that the user named, or else the first whose `headings` hold the expected names."""
    if sheet is None:
        wanted = {fold(name) for name in expected}
        fitting = [name for name, rows in headings.items() if any(wanted <= set(map(fold, row)) for row in rows)]
        chosen = (fitting or list(headings))[0]
    else:
        named = [name for name in headings if fold(name) == fold(sheet)]
        if not named:
            raise DataError(f"There is no {kind} '{sheet}'. {suggestion(sheet, headings)}")
        chosen = named[0]
    if len(headings) > 1:
        notes.append(
            action("file", f"read {kind} '{chosen}' of {listing(headings)}.", f"Choose another with {option('sheet')}.")
        )
    return chosen


def _restore_errors(raw: bytes, sheet: str, cells: pd.DataFrame) -> pd.DataFrame:
    """Put back cells such as #REF!, which the fast reader leaves empty."""
    if not zipfile.is_zipfile(io.BytesIO(raw)):
        return cells
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/") and name.endswith(".xml")]
        if not any(b't="e"' in archive.read(name) for name in sheets):
            return cells
    import openpyxl

    rows = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)[sheet].iter_rows()
    errors = {(cell.row - 1, cell.column - 1): cell.value for row in rows for cell in row if cell.data_type == "e"}
    height, width = np.max([np.subtract(cells.shape, 1), *errors], axis=0) + 1
    cells = cells.reindex(index=range(height), columns=range(width), fill_value="").astype(object)
    for place, text in errors.items():
        cells.iat[place] = text
    return cells


def _merged_ranges(raw: bytes, sheet: str) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """List the first and the last cell of each merged range."""
    from python_calamine import CalamineError, CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    try:
        opened = book.get_sheet_by_name(sheet, load_merged_cells=True)
    except (TypeError, CalamineError):  # an earlier calamine loads them unasked, and none has them for ODS
        opened = book.get_sheet_by_name(sheet)
    return opened.merged_cell_ranges or []


def _with_merged_filled(raw: bytes, sheet: str, cells: pd.DataFrame, header: int, notes: list[Note]) -> pd.DataFrame:
    """Below the header, give the value of a cell that is merged over several rows to each of them."""
    if not (cells.iloc[header + 1 :] == "").any(axis=None):
        return cells
    values = cells.to_numpy(copy=True)
    filled = set()
    for (top, left), (bottom, _) in _merged_ranges(raw, sheet):
        if header < top < min(bottom, len(values) - 1) and left < values.shape[1]:
            values[top : bottom + 1, left] = values[top, left]
            filled.add(left)
    if filled:
        names = [spelled(values[header, column]) for column in sorted(filled)]
        statement = f"gave each row of a merged cell its value, in {listing(names)}."
        notes.append(action("file", statement, columns=names))
    return pd.DataFrame(values, dtype=object)


def read_workbook(
    raw: bytes, expected: Sequence[str], decimal: str | None, sheet: str | None, notes: list[Note]
) -> Table:
    book = pd.read_excel(io.BytesIO(raw), None, header=None, dtype=object, na_filter=False, engine="calamine")
    book = {name: cells for name, cells in book.items() if cells.size}
    if not book:
        raise DataError("The workbook is empty.")
    heads = {name: cells.head(60).map(spelled).to_numpy().tolist() for name, cells in book.items()}
    chosen = chosen_part(heads, expected, sheet, notes, "sheet")

    cells = _restore_errors(raw, chosen, book[chosen])
    at = find_header(heads[chosen], expected)
    keep = (cells.iloc[at + 1 :] != "").to_numpy().any(axis=1)  # a row of merged cells alone is no record
    body = _with_merged_filled(raw, chosen, cells, at, notes).iloc[at + 1 :]
    filled = (body != "").to_numpy()
    asides = sum(any(row) for row in heads[chosen][:at])
    for row in np.flatnonzero(keep & (filled.mean(axis=1) <= 0.5)):
        if is_aside([spelled(cell) for cell in body.iloc[row]], body.shape[1]):
            keep[row] = False
            asides += 1
    if asides:
        notes.append(action("file", f"skipped {counted(asides, 'title or comment row')}."))
    frame = body.where(filled)[keep].infer_objects()
    lines = np.flatnonzero(keep) + at + 2  # the row under the header, counting from 1
    return labelled(frame, list(map(spelled, cells.iloc[at])), notes, lines=lines, from_file=True, decimal=decimal)
