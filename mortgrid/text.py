"""Text as editors, spreadsheets and shells save it."""

import codecs
import re
import unicodedata
from collections.abc import Iterable

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins like the mark of UTF-16
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WEB_PAGE = re.compile(r"<(!doctype html|html|head|body)\b", re.IGNORECASE)


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a file's first bytes give away."""
    if start[1:8:2] == b"\0\0\0\0":
        return "utf-16-le"
    if start[0:8:2] == b"\0\0\0\0":
        return "utf-16-be"
    return next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)


def decode(raw: bytes, encoding: str | None = None) -> str:
    """Decode what is marked, or else `encoding`, or else UTF-8, or else Windows-1252.

    Lines end in "\\n" afterwards. `raw` may be the start of a file, cut within a character.
    """
    if encoding := marked_encoding(raw) or encoding:
        text = raw.decode(encoding, "replace")
    else:
        try:
            text = codecs.getincrementaldecoder("utf-8")().decode(raw)
        except UnicodeDecodeError:
            text = raw.decode("cp1252", "replace")
    if "\r" not in text:
        return text
    text = text.replace("\r\n", "\n")  # the usual case, which a pattern is slow at
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def is_web_page(start: str) -> bool:
    return bool(_WEB_PAGE.search(start))


def as_spelled_in(known: Iterable[str], name: str) -> str:
    """Return a name in the Unicode form that it has among the `known`, or else composed."""
    if name.isascii():
        return name
    composed = unicodedata.normalize("NFC", name)
    return next(
        (form for form in known if unicodedata.normalize("NFC", form) == composed), composed
    )


def folded(text: str) -> str:
    """Return a text in lower case, with plain dashes and blanks, and no accents or hidden marks."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.replace("\u2212", "-"))
        plain = {"Mn": "", "Cf": "", "Pd": "-"}
        text = "".join(plain.get(unicodedata.category(letter), letter) for letter in letters)
    return " ".join(text.casefold().split())


def words(text: str) -> list[str]:
    """Return the words of a name that is written as "PopFemale", "pop_female" or "Pop. female"."""
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)))
