"""Files to text, in whichever encoding an editor or a spreadsheet saved them."""

import codecs
import re
from pathlib import Path

from calibrate.errors import InputError
from shoalfit.tables import limits
from shoalfit.tables.in_memory import held_text

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAVE_AS_UTF8 = 'Save it as UTF-8 (in Excel, "CSV UTF-8")'
# Python's surrogateescape puts each byte that is not UTF-8 at U+DC00 + byte.
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
# Western words have an accent here and there. Cyrillic, Greek and East Asian code pages give runs.
_OTHER_SCRIPT = re.compile("[\udc80-\udcff][^\x00-\x7f]{2}|(?:[\udc81-\udc90][@-~]){2}")


def read_bytes(path: str | Path, limit: int = limits.FILE_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes, or of the input in memory that `path` stands for."""
    path = Path(path)
    if (text := held_text(path)) is not None:
        return text.encode(errors="replace")
    try:
        if path.is_dir():
            raise InputError(path, None, "this is a folder, not a file", "Name a file inside it")
        limits.check_limit(path, path.stat().st_size, limit, "bytes")
        with path.open("rb") as file:
            content = file.read(limit + 1)  # a pipe reports no size
    except FileNotFoundError:
        raise InputError(path, None, "there is no such file", "Check the name and the folder") from None
    except OSError as error:
        raise InputError(
            path, None, f"it cannot be read ({error.strerror})", "Check its path and its permissions"
        ) from None
    limits.check_limit(path, len(content), limit, "bytes")
    return content


def read_text(path: str | Path, limit: int = limits.FILE_BYTES) -> str:
    """The file's text, without a byte-order mark and with every line ending in a plain newline."""
    return decode(read_bytes(path, limit), path)


def decode(content: bytes, source: str | Path) -> str:
    encoding = _wide_encoding(content)
    if encoding is None:
        text = content.decode("utf-8", errors="surrogateescape")
    else:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(
                source, None, f"it starts as {encoding.upper()} text but is damaged", _SAVE_AS_UTF8
            ) from None
    # Files joined end to end have marks in the middle; DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    start = text[:2000]
    if len(re.findall("[\x00-\x08\x0e-\x1a]", start)) > 2 + len(start) / 20:
        raise InputError(source, None, "this is not a text file", _SAVE_AS_UTF8)
    return _read_stray_bytes_as_windows_1252(text.replace("\x00", ""), source)


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:400:2], content[1:400:2]
    if odd.count(0) > 0.6 * len(odd) and 0 not in even:
        return "utf-16-le"
    if even.count(0) > 0.6 * len(even) and 0 not in odd:
        return "utf-16-be"
    return None


def _read_stray_bytes_as_windows_1252(text: str, source: str | Path) -> str:
    def unknown_encoding(match: re.Match[str]) -> InputError:
        line = text.count("\n", 0, match.start()) + 1
        return InputError(
            source, f"line {line}", "the text encoding is not UTF-8, UTF-16 or Windows-1252", _SAVE_AS_UTF8
        )

    def convert(match: re.Match[str]) -> str:
        try:
            return match[0].encode("utf-8", errors="surrogateescape").decode("cp1252")
        except UnicodeDecodeError:
            raise unknown_encoding(match) from None

    if run := _OTHER_SCRIPT.search(text):
        raise unknown_encoding(run)
    return _STRAY_BYTES.sub(convert, text)
