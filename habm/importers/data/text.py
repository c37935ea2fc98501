"""Turns the bytes of a file into text, in whichever encoding it was saved."""

import codecs
import os
import re
from contextlib import suppress

from habm.files import AnyPath
from habm.formalism.errors import ModelError

LARGEST_FILE = 100_000_000  # bytes

_MARKS = {  # that of UTF-32 begins like that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.:-]+)""")
_WESTERN = "cp1252"
_OTHER_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "mac_roman")
_ALPHABETS = (  # of Western languages, and last the letters that all Latin code pages share
    "äöüßé", "àâæçéèêëîïôœùûü", "áéíñóúüºª", "àáâãçéêíóôõúºª", "àèéìíòóùú", "åäöé", "æøåé",
    "àçèéíïòóúü", "áéëïóöü", "áâäçéëíîóôöúüßµ",
)  # fmt: skip
_FOREIGN_WORD = re.compile(r"(?<![A-Za-z])[A-Za-z]*+[^\0-\x7f][A-Za-z\x80-\U0010ffff]*")
_PUNCTUATION = re.compile("[\xa0‘’“”„«»–—…·•€°±×÷§©®™´‰]")


class UnknownCodePage(ModelError):
    """Text that is neither Unicode nor Western."""


def read_bytes(path: AnyPath, limit: int = LARGEST_FILE) -> bytes:
    name = os.fspath(path)
    if not os.path.isfile(path):  # a pipe or a device has no size, and might never end
        raise ModelError(f"{name} is not an ordinary file.")
    if (size := os.path.getsize(path)) > limit:
        raise ModelError(f"{name} has {size:,} bytes, and the limit is {limit:,}.")
    try:
        with open(path, "rb") as file:
            return file.read()
    except OSError as error:
        raise ModelError(f"{name} cannot be read: {error.strerror}.") from None


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """The text, with ``\\n`` for each line end. A byte-order mark overrules ``encoding``."""
    encoding = encoding_of(raw, encoding) or _western(raw, name)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = _line_after(raw[: error.start].decode(encoding, "replace"))
        raise ModelError(
            f"{name}, line {line}: this is not valid {encoding}. The file is damaged, or needs "
            "another encoding=."
        ) from None
    except (LookupError, UnicodeError):
        raise ModelError(
            f"{name} cannot be read as {encoding!r}, which is no known encoding. Write, for "
            'example, encoding="cp1250".'
        ) from None
    if "\0" in text:
        raise ModelError(f"{name} is not a text file, or is damaged: it has zero bytes in it.")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # as DOS ended a file
    return _with_plain_line_ends(text)


def encoding_of(raw: bytes, given: str | None = None) -> str | None:
    """None if it is some code page, which no file tells."""
    if known := next((name for mark, name in _MARKS.items() if raw.startswith(mark)), given):
        return known
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + len(raw[:2000]) // 8:  # Latin letters, in two bytes
        return "utf-16-le" if odd > even else "utf-16-be"
    with suppress(UnicodeDecodeError):  # other encodings are hardly ever valid UTF-8 by chance
        raw.decode("utf-8")
        return "utf-8"
    declared = _DECLARED.match(raw)
    return declared[1].decode() if declared and b"utf" not in declared[1].lower() else None


def other_reading(text: str) -> tuple[str, str] | None:
    """Another Latin code page, and what text that was taken for Western would be in it."""
    for page in "cp1250", "cp1254":
        if (reading := text.encode(_WESTERN, "replace").decode(page, "replace")) != text:
            return page, reading
    return None


def _western(raw: bytes, name: str) -> str:
    """Text in another code page betrays itself by words that no Western language could have."""
    text, seen = raw.decode(_WESTERN, "replace"), set()
    for found in _FOREIGN_WORD.finditer(text):
        if found[0] not in seen and not _is_western(found[0]):
            word = raw[found.start() : found.end()][:24]
            readings = [
                f'{reading!r} with encoding="{page}"'
                for page in (_WESTERN, *_OTHER_PAGES)
                if "\ufffd" not in (reading := word.decode(page, "replace"))
            ]
            raise UnknownCodePage(
                f"{name}, line {_line_after(text[: found.start()])}: the file is not all in UTF-8, "
                f"and does not say its code page. A word here is {', '.join(readings)}. Give the "
                "right one, or save the file as UTF-8."
            )
        seen.add(found[0])
    return _WESTERN


def _is_western(word: str) -> bool:
    for part in _PUNCTUATION.split(word):
        part = re.sub("^[£¥¿¡]|[£¥²³]$", "", part)
        letters = {letter for letter in part.lower() if not letter.isascii()}
        is_all_foreign = len(part) > 1 and not re.search("[A-Za-z]", part)
        if is_all_foreign or not any(letters <= set(alphabet) for alphabet in _ALPHABETS):
            return False
    return not re.search("[ÂÃ][^\0-\x7fÀ-ÿ]|â€", word)  # as UTF-8 looks in this code page


def _with_plain_line_ends(text: str) -> str:
    # Python on Windows writes \r\r\n to a CSV file that was opened without newline="".
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _line_after(text: str) -> int:
    return _with_plain_line_ends(text).count("\n") + 1
