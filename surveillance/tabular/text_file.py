"""Decode a text file, in whichever encoding an editor or spreadsheet saved it."""

import codecs
import re

from surveillance.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(
    content: bytes, origin: str, encoding: str | None = None, other_remedy: str = ""
) -> tuple[str, str]:
    """Return the text and its encoding: the file's mark, else `encoding`, UTF-8, Windows-1252."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:400]
    if not (marked or encoding) and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    names = [name] if (name := marked or encoding) else ["utf-8", "windows-1252"]
    for name in names:
        try:
            text = content.decode(name)
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            # One stray byte in UTF-8 text must not turn all its other letters into nonsense.
            if name == "utf-8" and re.search("[^\0-\x7f]", content.decode(name, "ignore")):
                break
            continue
        if "\0" in text:
            raise InputError(f"{origin} holds null bytes: it is no text file, or is half-written")
        # Western languages have no such runs of accented letters; other code pages look so.
        if name != names[0] and (run := re.search("[^\0-\x7f\xa0]{4}", text)):
            line = text.count("\n", 0, run.start()) + 1
            break
        return text.lstrip("\ufeff").removesuffix("\x1a"), name
    raise InputError(
        f"{origin}, line {line}: the text is not in the encoding {names[0]}; "
        f"save the file as UTF-8{other_remedy}"
    )
