"""Reads a file's bytes, unpacked if they are gzipped, and turns them into text."""

import gzip
import zlib
from pathlib import Path

import chardet

from netloop.topologies.errors import InputError, errors_in_file, quoted

MAX_FILE_BYTES = 64 * 2**20

_GZIP_SIGNATURE = b"\x1f\x8b"
_END_OF_FILE = b"\x1a"  # DOS programs end a file with Ctrl-Z

# Plain text can pass for these by chance, as Rocketfuel's "San+Jose" does for UTF-7.
_ESCAPED_ENCODINGS = ("utf-7", "hz")

# A few accented names say little about their encoding, so the commonest one gets the benefit of the doubt. Without
# this, a third of short Western European files come out as another Latin alphabet: "Genève" as "Genčve".
_PRIOR_ODDS = {"cp1252": 2.5}


def read_bytes(file: Path) -> bytes:
    """Returns a file's content, unpacked if it is gzipped. Raises InputError if it is unreadable or too large."""
    try:
        with file.open("rb") as binary_file:
            is_packed = binary_file.peek().startswith(_GZIP_SIGNATURE)
            data = (gzip.GzipFile(fileobj=binary_file) if is_packed else binary_file).read(MAX_FILE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("this gzip file is damaged or cut short. Fetch it again.", str(file)) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}. Check the path.", str(file)) from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError("is larger than the limit of 64 MB for a file.", str(file))
    return data


def format_suffix(file: Path) -> str:
    """Returns the suffix that tells a file's format, in lower case. A last ".gz" does not count."""
    return Path(file.name.lower().removesuffix(".gz")).suffix


def likeliest_encoding(data: bytes) -> str | None:
    """Returns the name of the encoding that the bytes are most likely in, or None if they are not text."""
    guesses = chardet.detect_all(
        data.removesuffix(_END_OF_FILE),
        ignore_threshold=True,
        max_bytes=MAX_FILE_BYTES,
        compat_names=False,
        exclude_encodings=_ESCAPED_ENCODINGS,
    )
    return max(guesses, key=lambda guess: guess["confidence"] * _PRIOR_ODDS.get(guess["encoding"] or "", 1))["encoding"]


def is_unicode(encoding: str) -> bool:
    """Returns whether a detected encoding is one of the UTFs, or ASCII, which is a part of UTF-8."""
    return encoding == "ascii" or encoding.startswith("utf")


def decode(data: bytes, encoding: str, fix: str) -> str:
    """Returns the text, with every line ending in a line feed. If it is not in `encoding`, the error offers `fix`."""
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"is not {encoding.upper()} text. {fix}", f"line {line}") from None
    except (LookupError, ValueError):
        raise InputError(f"cannot be read as {quoted(encoding)}, which is no encoding of text. {fix}") from None
    return text.removeprefix("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(file: Path) -> str:
    """Returns the text of a file that has to be in a UTF, as a scenario has. Raises InputError if it is not."""
    data = read_bytes(file)
    encoding = likeliest_encoding(data)
    if encoding is None:
        raise InputError("is not text. Save the file as UTF-8.", str(file))
    with errors_in_file(file):
        return decode(data, encoding if is_unicode(encoding) else "utf-8", "Save the file as UTF-8.")
