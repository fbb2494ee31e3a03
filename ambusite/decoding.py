"""Turning a file's bytes into text, whatever its encoding."""

import codecs
import io
import itertools
import re
from pathlib import Path

import charset_normalizer

from sim.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, and the code page if one had to be guessed."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not marked and data[:200].count(0) > len(data[:200]) / 10:
        marked = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(marked or encoding or "utf-8"), None
    except LookupError:
        raise InputError(f'The encoding "{encoding}" is not known. Try "cp1252".') from None
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise InputError(
                f"{path} is not {marked or encoding} text (byte {error.start}). Save it as UTF-8."
            ) from None
    escaped = data.decode(errors="surrogateescape")
    if 2 * len(re.findall("[\udc80-\udcff]", escaped)) <= len(re.findall("[\xc0-\u024f]", escaped)):
        # UTF-8 with a few stray bytes, which come from text pasted on Windows.
        stray = {
            0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
        }
        return escaped.translate(stray), None
    guess = _code_page(data)
    return data.decode(guess, errors="replace"), guess


def _code_page(data: bytes) -> str:
    """Western Windows, unless whole words lie outside ASCII, as they do in other alphabets."""
    lines = list(itertools.islice((line for line in io.BytesIO(data) if not line.isascii()), 500))
    sample = b"".join(lines)
    in_words = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    if in_words < len(re.findall(rb"[\x80-\xff]", sample)) / 3:
        return "cp1252"
    best = charset_normalizer.from_bytes(sample, cp_exclusion=["utf_16_be", "utf_16_le"]).best()
    if not best:
        return "cp1252"
    # A few Cyrillic names also read as Korean or Chinese, but those have no such capital letters.
    words = re.findall(rb"[\x80-\xff]+", sample)
    cyrillic = all(re.fullmatch(rb"[\xc0-\xdf]?[\xe0-\xff\xb8]+", word) for word in words)
    return "cp1251" if cyrillic and len(str(best)) < len(sample) else best.encoding
