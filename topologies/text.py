"""Reads a text file, with the encodings and line endings that editors and spreadsheets use."""

import codecs
from pathlib import Path

from netloop.topologies.errors import InputError

_MAX_FILE_BYTES = 64 * 2**20

_ARCHIVE_SIGNATURES = b"PK\x03\x04", b"\x1f\x8b", b"\xfd7zXZ", b"\xd0\xcf\x11\xe0"  # zip or xlsx, gzip, xz, xls

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(file: Path, *, allow_cp1252: bool = False) -> str:
    """Returns the text of a file in UTF-8, or in UTF-16 or UTF-32 with a byte order mark. Lines end in a line feed.

    With `allow_cp1252`, a file that is in none of those is read as Windows-1252, which spreadsheets write and which GML
    and XML files often use. Raises InputError if the file cannot be read, is too large, or is not text.
    """
    try:
        with file.open("rb") as binary_file:
            data = binary_file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}. Check the path.", str(file)) from None
    if len(data) > _MAX_FILE_BYTES:
        raise InputError("is larger than the limit of 64 MB for a file.", str(file))
    if data.startswith(_ARCHIVE_SIGNATURES):
        raise InputError("is an archive or a workbook. Unpack it, or save the sheet as CSV.", str(file))
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not allow_cp1252 or encoding != "utf-8-sig":
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError("is not UTF-8 text. Save the file as UTF-8.", f"{file}, line {line}") from None
        text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError("is not UTF-8 text. Save the file as UTF-8.", str(file))
    # DOS programs end a file with Ctrl-Z.
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
