"""The one place where text files are decoded."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Sequence

from polcover.errors import InputError
from polcover.remote import Location
from polcover.remote.confinement import require_allowed

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In Windows-1252, these are the marks of another code page, or of UTF-8 with a stray byte.
_MISREAD = re.compile(r"[^\x00-\x7f\xa0]{4}|[\xc2\xc3][\xa1-\xbf]|[\u0192\u02c6\u02dc\u201a][^\x00-\x3f]")
_FOREIGN_WORD = re.compile(r"[A-Za-z]*[^\x00-\x7f\xa0][^\x00-\x40]*")
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")

Row = tuple[int, list[str]]


def one_line(text: str) -> str:
    """A name without control characters, with single spaces, and with accents composed in one way."""
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", text)).split())


def read_text(path: Location) -> str:
    """A file's text with LF line ends: UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252."""
    require_allowed(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return decoded(data, path)[0]


def decoded(data: bytes, path: Location) -> tuple[str, str]:
    """The text of a file's bytes, and its encoding."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text and not (encoding == "cp1252" and _MISREAD.search(text)):
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), encoding
    raise InputError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def encoding_notes(path: Location) -> list[str]:
    """A note if the file is read as Windows-1252, which nothing tells from the code pages of other languages."""
    text, encoding = decoded(path.read_bytes(), path)
    return guessed_code_page(path.name, text, "save it as UTF-8") if encoding == "cp1252" else []


def guessed_code_page(name: str, text: str, cure: str) -> list[str]:
    words = listed([*map(repr, dict.fromkeys(_FOREIGN_WORD.findall(text)))], 4)
    return [f"{name} is read as Western European text, with {words}. If that is garbled, {cure}."] if words else []


def read_tables(path: Location) -> list[list[Row]]:
    """A file's rows that are not blank, with their line numbers, as each usual delimiter splits them."""
    text, tables = read_text(path), []
    limit = csv.field_size_limit(max(len(text), csv.field_size_limit()))  # one polygon's WKT may be very long
    try:
        for delimiter in "\t;|,":
            reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            rows = [(reader.line_num, [one_line(cell) for cell in row]) for row in reader]
            tables.append([(line, cells) for line, cells in rows if any(cells)])
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    finally:
        csv.field_size_limit(limit)
    return tables


def listed(names: Sequence[str], most: int = 8) -> str:
    """Users' names for a message: on one line, and cut short if they are long or many."""
    shown = ", ".join(one_line(name)[:80] for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
