"""Text as editors, spreadsheets and shells save it."""

import codecs


def decode(raw: bytes) -> str:
    """Decode UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252.

    Lines end in "\\n" afterwards. `raw` may be the start of a file, cut within a character.
    """
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    elif raw[1:8:2] == b"\0\0\0\0":
        text = raw.decode("utf-16-le", "replace")
    elif raw[0:8:2] == b"\0\0\0\0":
        text = raw.decode("utf-16-be", "replace")
    else:
        try:
            text = codecs.getincrementaldecoder("utf-8-sig")().decode(raw)
        except UnicodeDecodeError:
            text = raw.decode("cp1252", "replace")
    if "\r" in text:
        text = text.replace("\r", "" if "\n" in text else "\n")
    return text
