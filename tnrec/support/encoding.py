"""Detect a text file's encoding, and decode it such that encoding gives the same bytes again."""

import codecs
import re
from contextlib import suppress
from dataclasses import dataclass

from ..errors import InputError

# UTF-32 is tried first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_WESTERN = "cp1252"
_OTHER_SCRIPTS = ["cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "cp1255", "cp1256"]
_SAMPLE_BYTES = 4096
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19]")
# Accented Latin letters are isolated. A run of non-ASCII bytes suggests another script.
_NON_LATIN_WORD = re.compile(rb"[\x80-\xff]{4}")


@dataclass(frozen=True)
class TextEncoding:
    """A codec, and the byte-order mark that the file begins with."""

    codec: str
    bom: bytes = b""

    def decode(self, raw: bytes) -> str:
        return raw[len(self.bom) :].decode(self.codec, "surrogateescape")

    def encode(self, text: str) -> bytes:
        return self.bom + text.encode(self.codec, "surrogateescape")

    def __str__(self) -> str:
        if self.codec.startswith("utf"):
            return self.codec.upper().removesuffix("-LE").removesuffix("-BE")
        return f"a legacy code page, taken as {self.codec}"


def decoded(raw: bytes) -> tuple[str, TextEncoding]:
    """A file's text and encoding. A wrongly guessed code page garbles names, but no data."""
    encoding = _detect(raw)
    try:
        text = encoding.decode(raw)
    except UnicodeDecodeError as error:
        raise InputError(
            f"its {encoding} text is cut short or damaged; copy or export it again"
        ) from error
    if control := _CONTROLS.search(text.rstrip("\0")):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"it is not text: line {line} holds the control character {control[0]!r}; remove that, "
            "or save the table again as CSV"
        )
    return text, encoding


def _detect(raw: bytes) -> TextEncoding:
    for bom, codec in _BYTE_ORDER_MARKS.items():
        if raw.startswith(bom):
            return TextEncoding(codec, bom)
    head = raw[:_SAMPLE_BYTES]
    for codec, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):  # the high byte of ASCII is zero
            return TextEncoding(codec)
    with suppress(UnicodeDecodeError):
        raw.decode("utf-8")
        return TextEncoding("utf-8")
    return _guess_code_page(raw)


def _guess_code_page(raw: bytes) -> TextEncoding:
    if _NON_LATIN_WORD.search(raw):
        from charset_normalizer import from_bytes

        words = b" ".join(dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff]*", raw)))
        if guess := from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best():
            encoding = TextEncoding(guess.encoding)
            with suppress(UnicodeError):
                if encoding.encode(encoding.decode(raw)) == raw:
                    return encoding
    return TextEncoding(_WESTERN)
