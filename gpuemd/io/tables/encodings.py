"""Bytes to text, in whatever encoding they were saved."""

import codecs
import re
import warnings
from contextlib import suppress

from gpuemd.io.recording import ReadError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Windows, and a spreadsheet on a Mac, save as plain text. More choices make worse guesses.
LATIN_PAGES = ["cp1252", "cp1250", "cp1254", "mac-roman"]
OTHER_PAGES = [
    "cp1251", "cp866", "koi8-r", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "gb18030",
    "big5",
]  # fmt: skip
KATAKANA = b"\x83"  # in cp932, before a byte that may be ASCII
FEW_CONTROLS = 5  # more than this, and the file is not text at all
EVIDENCE = 200_000  # bytes of the lines that are not ASCII
# Alone among ASCII, these are a unit's signs in Windows-1252: degree, square, cube and micro.
UNIT_SIGNS = re.compile(rb"(?<![\x80-\xff])[\xb0\xb2\xb3\xb5](?![\x80-\xff])")
STRAY = re.compile("[\udc80-\udcff]")  # a byte that is not UTF-8


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """By the byte-order mark, then as UTF-8, then as `encoding`, and else by a guess that warns."""
    if encoding is not None:
        check_encoding(encoding)
    wide = next((kind for mark, kind in MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    if wide is None and len(head) / 3 < head.count(0) <= len(head) / 2:
        wide = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text = raw.decode(wide or "utf-8", errors="replace" if wide else "surrogateescape")
    if controls := list(re.finditer("[\0-\x08]+", text[:10_000].rstrip("\0"))):
        if len(controls) <= FEW_CONTROLS and controls[0].start() > text.find("\n") > 0:
            line = text.count("\n", 0, controls[0].start()) + 1
            raise ReadError(f"{name}, line {line}, holds a control character. Retype that line.")
        raise ReadError(f"{name} is not text, and not of a known format. Export it as EDF or CSV.")
    if wide or text.isascii() or not STRAY.search(text):
        return text
    if encoding is not None:
        try:
            return raw.decode(encoding)
        except UnicodeError:
            raise ReadError(f"{name} is not in {encoding}. Name another encoding.") from None
    if UNIT_SIGNS.sub(b"", raw).isascii():
        return raw.decode("cp1252")
    if _nearly_utf8(text):
        taken = "UTF-8, with its stray bytes as cp1252"
        text = STRAY.sub(lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    else:
        taken = _code_page(raw)
        text = raw.decode(taken, errors="replace")
    warnings.warn(
        f"{name} does not say its encoding, and was read as {taken}. If its words look wrong, name "
        "the encoding (--encoding), or save it as UTF-8.",
        stacklevel=2,
    )
    return text


def check_encoding(encoding: str) -> None:
    try:
        b"    ".decode(encoding, errors="replace")
    except LookupError:
        raise ValueError(
            f"There is no encoding {encoding!r}. Name one such as cp1251, gbk, cp932 or cp949."
        ) from None


def _nearly_utf8(text: str) -> bool:
    """A code page's bytes pair up as UTF-8 only by chance, and leave more of them stray."""
    stray = len(STRAY.findall(text))
    letters = len(re.findall("[^\0-\x7f]", text)) - stray
    return text.startswith("\ufeff") or letters >= (1 if stray == 1 else 4 * stray)


def _code_page(raw: bytes) -> str:
    import chardet

    lines = dict.fromkeys(line for line in raw.splitlines() if not line.isascii())
    words = b"\n".join(lines)[:EVIDENCE]
    # Other scripts are runs of high bytes. Single ones among letters are a Latin script's accents.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", words)]
    latin = max(runs) <= 2 and not re.search(rb"(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])", words)
    pages = LATIN_PAGES if latin and KATAKANA not in words else LATIN_PAGES + OTHER_PAGES
    guesses = chardet.detect_all(
        words, ignore_threshold=True, include_encodings=pages, compat_names=False
    )
    for guess in filter(None, (guess["encoding"] for guess in guesses)):
        with suppress(UnicodeError):
            raw.decode(guess)
            return codecs.lookup(guess).name
    return "cp1252"
