"""An imported file's bytes and text."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from netloop.topologies.errors import InputError, errors_in_file
from netloop.topologies.notes import Notes
from netloop.topologies.text import decode, format_suffix, is_unicode, likeliest_encoding, read_bytes

_ZIP_SIGNATURE = b"PK\x03\x04"


@dataclass(frozen=True)
class InputFile:
    """A file that is being imported.

    Attributes:
        path: Where the file is.
        data: Its content, unpacked if it was gzipped.
        stated_encoding: The encoding that the scenario gives for it, if any.
        encoding_key: The dotted key at which the scenario could give one.
        notes: Where a detected encoding is noted, unless it is a UTF.
    """

    path: Path
    data: bytes
    stated_encoding: str | None
    encoding_key: str
    notes: Notes

    @property
    def suffix(self) -> str:
        """The suffix in lower case, leaving aside a last ".gz"."""
        return format_suffix(self.path)

    @property
    def is_zip(self) -> bool:
        """Whether the file is a zip archive, as a workbook is."""
        return self.data.startswith(_ZIP_SIGNATURE)

    @cached_property
    def encoding(self) -> str:
        """The stated or detected encoding. Raises InputError if the file is not text."""
        encoding = self.stated_encoding or likeliest_encoding(self.data)
        if encoding is None:
            raise InputError(
                "its format is unknown, and it is not text. Unpack it if it is an archive, or save it as .xlsx if it "
                f"is a workbook. If it is text, set {self.encoding_key}."
            )
        if not self.stated_encoding and not is_unicode(encoding):
            self.notes.assume(f"the encoding {encoding} ({self.encoding_key})")
        return encoding

    @cached_property
    def text(self) -> str:
        """The text, with every line ending in a line feed. Raises InputError if there is none."""
        text = decode(self.data, self.encoding, f'Set {self.encoding_key} to its encoding, such as "cp1252".')
        if not text.strip():
            raise InputError("is empty. Check that it was saved or fetched whole.")
        return text


@contextmanager
def opened(path: Path, encoding: str | None, encoding_key: str, notes: Notes) -> Iterator[InputFile]:
    """Yields the file, and adds its name to the place of any InputError that the block raises."""
    data = read_bytes(path)
    with errors_in_file(path):
        yield InputFile(path, data, encoding, encoding_key, notes)
