"""Text files as people save them."""

import codecs
import unicodedata
from collections.abc import Collection
from pathlib import Path

from shared.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What spreadsheets write as plain "CSV" around the world, the commonest first.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman"),
    *("cp932", "gbk", "cp949", "cp950"),
)


def read_text(path: Path, known_words: Collection[str] | None = None) -> str:
    """The file's text with plain line ends: UTF-8, UTF-16, or what its byte-order mark says.

    Nothing in a file tells one code page from another. So they are refused, unless the caller
    gives the only words that matter to it: then the page that spells most of those is taken.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    try:
        text = data.decode(marked_encoding(data))
    except UnicodeDecodeError as error:
        if known_words is None:
            line = data[: error.start].count(b"\n") + 1
            raise InputError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from error
        telling = [folded(word) for word in known_words if not word.isascii()]
        text = max(
            (data.decode(page, errors="replace") for page in _CODE_PAGES),
            key=lambda reading: sum(map(folded(reading).__contains__, telling)),
        )
    # Files joined end to end keep their marks, and DOS programs close a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def marked_encoding(data: bytes) -> str:
    """The Unicode encoding that the first bytes of a file show."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # In UTF-16 every other byte of Latin text is zero.
    zeros = [byte == 0 for byte in data[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8-sig"


def folded(text: str) -> str:
    """For comparing names regardless of letter case and of how accents are composed."""
    return unicodedata.normalize("NFKC", text).casefold()
