"""Turn a file's bytes into text that gives the very same bytes again."""

import codecs
import re
from contextlib import suppress
from dataclasses import dataclass

from ....errors import InputError

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_WESTERN = "cp1252"
_OTHER_SCRIPTS = ["cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "cp1255", "cp1256"]
_SAMPLE = 4096  # bytes
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19]")
# Western words have an accent here and there. Other scripts have no ASCII letter at all.
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{4}")


@dataclass(frozen=True)
class Encoding:
    """A codec, and the byte-order mark that the file begins with."""

    codec: str
    mark: bytes = b""

    def decode(self, raw: bytes) -> str:
        return raw[len(self.mark) :].decode(self.codec, "surrogateescape")

    def encode(self, text: str) -> bytes:
        return self.mark + text.encode(self.codec, "surrogateescape")

    def __str__(self) -> str:
        if self.codec.startswith("utf"):
            return self.codec.upper().removesuffix("-LE").removesuffix("-BE")
        return f"a legacy code page, taken as {self.codec}"


def decoded(raw: bytes) -> tuple[str, Encoding]:
    """The text of a file. A wrong guess at a code page garbles names in messages, and no data."""
    encoding = _encoding_of(raw)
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


def _encoding_of(raw: bytes) -> Encoding:
    for mark, codec in _MARKS.items():
        if raw.startswith(mark):
            return Encoding(codec, mark)
    head = raw[:_SAMPLE]
    for codec, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):  # digits and separators have a zero there
            return Encoding(codec)
    with suppress(UnicodeDecodeError):
        raw.decode("utf-8")
        return Encoding("utf-8")
    return _code_page(raw)


def _code_page(raw: bytes) -> Encoding:
    if _FOREIGN_WORD.search(raw):
        from charset_normalizer import from_bytes

        words = b" ".join(dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff]*", raw)))
        if guess := from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best():
            encoding = Encoding(guess.encoding)
            with suppress(UnicodeError):
                if encoding.encode(encoding.decode(raw)) == raw:
                    return encoding
    return Encoding(_WESTERN)
