"""Opens text as editors, spreadsheets and meters save it.

Bytes of an unknown code page are kept as lone surrogates. They do no harm in a comment or in a
column that nobody reads, and whoever needs the text refuses them.
"""

import codecs
import io
import re
import unicodedata
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from stat import S_ISREG

from agentd.readers.limits import MAX_FILE_BYTES, MAX_LINE_LENGTH
from agentd.readers.place import Place

UNDECODED = re.compile("[\udc80-\udcff]")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
    b"{\\rtf": "rich text",
}


def read_text(path: Path, encoding: str | None = None) -> str:
    """A whole file, with its line ends made "\\n"."""
    with _reading(path):
        if path.stat().st_size > MAX_FILE_BYTES:
            raise Place(path).error(
                f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB. Make it smaller"
            )
    return "".join(read_lines(path, encoding, MAX_FILE_BYTES))


def read_lines(
    path: Path, encoding: str | None = None, longest: int = MAX_LINE_LENGTH
) -> Generator[str, None, None]:
    """Streams lines that end in "\\n". A byte-order mark wins over `encoding`."""
    with _reading(path):
        if not S_ISREG(path.stat().st_mode):
            raise Place(path).error("this is not a plain file. Give the path of one")
        with path.open("rb") as raw:
            encoding = _marked_encoding(path, raw.peek()[:4096]) or encoding or "utf-8"
            with io.TextIOWrapper(raw, encoding, "surrogateescape", newline="") as file:
                previous = ""
                while line := file.readline(longest + 1):
                    if len(line) > longest:
                        raise Place(path).error(
                            f"a line is longer than the limit of {longest:,} characters. Split it"
                        )
                    # "\r\r\n" is one line end, translated twice on Windows.
                    if line != "\r\n" or not previous.endswith("\r"):
                        yield line.lstrip("\ufeff").rstrip("\r\n\x1a") + "\n"
                    previous = line


def folded(text: str) -> str:
    """Equal for texts that differ only in letter case or in how accents are stored."""
    return unicodedata.normalize("NFKC", text).casefold()


def _marked_encoding(path: Path, start: bytes) -> str | None:
    for mark, kind in _NOT_TEXT.items():
        if start.startswith(mark):
            raise Place(path).error(f"the file is {kind}. Save it as plain text or CSV")
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero half of each digit and Latin letter.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise Place(path).error("there is no such file. Check the path") from None
    except OSError as error:
        raise Place(path).error(
            f"cannot read the file ({error.strerror}). Check the path and its permissions"
        ) from None
    except UnicodeError:
        raise Place(path).error(
            "the text is cut short or damaged in its encoding. Save it again as UTF-8"
        ) from None
