"""Gives the rows of an `.xlsx` workbook's sheets, with each cell as the text that a CSV file would have."""

import datetime
import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from typing import Any
from xml.etree import ElementTree

import openpyxl
from openpyxl.worksheet.cell_range import CellRange

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.tables.rows import Row, RowSource, has_content, tidy_cell
from netloop.topologies.text import MAX_FILE_BYTES

_MAX_CELLS = 5_000_000  # a row's empty cells count too, up to its last filled one
_NUMBER = re.compile(r"[\d.]+ ?\S{0,8}")  # perhaps with a unit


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
            _check_cell_count(cell_count)
            cells = list(map(_cell_text, sheet_cells))
            if has_content(cells):
                sheets.setdefault(sheet.title, []).append(Row(number, cells))
        _fill_merged_cells(sheets.get(sheet.title, []), _check_and_find_merges(sheet))
    return sheets


def _check_and_find_merges(sheet: Any) -> list[CellRange]:
    """Returns the sheet's merged ranges. Raises InputError at a formula whose result was not saved.

    openpyxl gives neither merged ranges nor formulas when it streams values, so this reads the sheet's XML again.
    """
    merges = []
    with sheet._get_source() as source:
        for _, element in ElementTree.iterparse(source):
            tag = element.tag.rpartition("}")[2]
            if tag == "mergeCell":
                merges.append(CellRange(element.attrib["ref"]))
            elif tag == "c" and len(element) and _is_formula_without_result(element):
                raise InputError(
                    "this formula has no saved result. Open the workbook in a spreadsheet program, and save it again.",
                    f"sheet {quoted(sheet.title)}, cell {element.get('r')}",
                )
            elif tag == "row":
                element.clear()
    return merges


def _is_formula_without_result(cell: ElementTree.Element) -> bool:
    is_text = cell.get("t") == "str"  # whose result may be empty
    return cell[0].tag.endswith("}f") and not is_text and not cell.findtext("{*}v")


def _fill_merged_cells(rows: list[Row], merges: list[CellRange]) -> None:
    """Gives every row of a merged range the range's value.

    A number fills all the range's columns. A text fills only the first, so that a wide heading is not repeated.
    """
    lines = [row.line for row in rows]
    filled_count = 0
    for merge in merges:
        covered = rows[bisect_left(lines, merge.min_row) : bisect_right(lines, merge.max_row)]
        if not covered or covered[0].line != merge.min_row or len(covered[0].cells) < merge.min_col:
            continue
        value = covered[0].cells[merge.min_col - 1]
        last_column = merge.max_col if _NUMBER.fullmatch(value) else merge.min_col
        filled_count += len(covered) * last_column
        _check_cell_count(filled_count)
        for _, cells in covered:
            cells.extend([""] * (last_column - len(cells)))
            cells[merge.min_col - 1 : last_column] = [value] * (last_column - merge.min_col + 1)


def _check_cell_count(count: int) -> None:
    if count > _MAX_CELLS:
        raise InputError(f"has more than the limit of {_MAX_CELLS:,} cells. Save the sheet as CSV.")


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        if value.year == 1900:  # a time of day that was filled down past midnight
            return f"{value.timetuple().tm_yday} days {value.time()}"
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.time) and not value.second and "s" not in cell.number_format.lower():
        return f"{value:%H:%M}"  # a spreadsheet takes a typed 00:30 for 30 minutes, even under the heading mm:ss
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
