"""Gives the rows of an `.xlsx` workbook's sheets, with each cell as the text that a CSV file would have."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

import openpyxl

from netloop.topologies.errors import InputError
from netloop.topologies.imported.tables.rows import Row, RowSource, has_content, tidy_cell
from netloop.topologies.text import MAX_FILE_BYTES

_MAX_CELLS = 5_000_000  # a row's empty cells count too, up to its last filled one


def workbook_sources(data: bytes, preferred_sheet: str) -> list[RowSource]:
    """Returns a source for each visible sheet. Those whose names match the pattern `preferred_sheet` come first."""
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles and extensions that it leaves out
            sheets = _read_sheets(data)
    except InputError:
        raise
    except Exception:  # a damaged workbook makes openpyxl raise errors of a dozen kinds
        raise InputError("this workbook is damaged. Open it in a spreadsheet program, and save it again.") from None
    names = sorted(sheets, key=lambda name: not re.search(preferred_sheet, name, re.IGNORECASE))
    return [RowSource(sheets[name].__iter__, sheet=name if len(sheets) > 1 else "", is_large=True) for name in names]


def _read_sheets(data: bytes) -> dict[str, list[Row]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not any(name.startswith("xl/") and name.endswith(".xml") for name in archive.namelist()):
            raise InputError("its format is unknown. Unpack it if it is an archive, or save it as .xlsx or CSV.")
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError("unpacks to more than the limit of 64 MB for a file. Save the sheet as CSV.")
    workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets: dict[str, list[Row]] = {}
    cell_count = 0
    sheet: Any
    for sheet in workbook.worksheets:
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the sheet short
        for number, sheet_cells in enumerate(sheet.iter_rows(), start=1):
            cell_count += len(sheet_cells) + 1
            if cell_count > _MAX_CELLS:
                raise InputError(f"has more than the limit of {_MAX_CELLS:,} cells. Save the sheet as CSV.")
            cells = list(map(_cell_text, sheet_cells))
            if has_content(cells):
                sheets.setdefault(sheet.title, []).append(Row(number, cells))
    return sheets


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        if value.year == 1900:  # a time of day that was filled down past midnight
            return f"{value.timetuple().tm_yday} days {value.time()}"
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():f}s"
    if isinstance(value, int | float) and cell.number_format.endswith("%"):
        return _unambiguous(f"{100 * value:.15g}") + "%"
    if isinstance(value, float):
        return _unambiguous(f"{value:.15g}")  # a spreadsheet holds 15 digits
    return tidy_cell(str(value))


def _unambiguous(number: str) -> str:
    """Adds a zero to a number such as 1.125, so that its point cannot be taken for a separator of thousands."""
    return f"{number}0" if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", number) else number
