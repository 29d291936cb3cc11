"""Split text into records and cells, such that joining them gives the same text.

The csv module and pandas drop quotes, spaces and line ends, which an output must have again.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ....errors import InputError
from ....support.limits import COLUMNS
from .cells import COMMA, Kind, kind_of

# With this separator a cell begins with the spaces that part it from the one before.
SPACES = ""
# Text never holds this one, so each line is one cell.
ONE_COLUMN = "\1"

SEPARATOR_NAMES = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "vertical bars",
    ",": "commas",
    SPACES: "spaces",
    " ": "spaces",
}

_DECLARED = re.compile(r'"?sep=([^\r\n])"?[,;\t]*[\r\n]', re.IGNORECASE)
_LINE = re.compile(r"([^\r\n]*)(\r*\n|\r|\Z)")
_QUOTED = r'"(?:[^"]|"")*+"'
_OTHER_SEPARATOR = re.compile(r'[^"]*[,;|]|.*[,;|][^"]*$')
_LINES_SAMPLED = 120
_LETTERS_SAMPLED = 2000  # of each line
_WORTH_OF_EVEN_ROWS = 0.1  # beside that of cells that can be read, which is 1


@dataclass(frozen=True)
class Sheet:
    """The cells of each record as they are written, and what ends the record."""

    records: list[list[str]]
    ends: list[str]
    separator: str

    def text_of(self, record: int) -> str:
        return self.separator.join(self.records[record])

    def line_of(self, record: int) -> int:
        """The line, from 1, on which a record begins. A quoted cell may span several."""
        breaks = sum(cell.count("\n") for cells in self.records[:record] for cell in cells)
        return int(record + breaks + 1)


def split(text: str) -> Sheet:
    """Find the separator, and split the text with it."""
    declared = _DECLARED.match(text)
    separator = declared[1] if declared else _likeliest_separator(text)
    sheet = _split_with(separator, text)
    COLUMNS.check(max(map(len, sheet.records), default=0))
    return _with_blank_cells(sheet, text) if separator == SPACES else sheet


def declares_separator(line: str) -> bool:
    """Whether this is the `sep=;` that Excel understands."""
    return bool(_DECLARED.match(line + "\n"))


def is_comment(first_cell: str) -> bool:
    return first_cell.lstrip().startswith(("#", "%", "//")) and kind_of(first_cell) != Kind.GAP


def _split_with(separator: str, text: str) -> Sheet:
    records, ends = [], []
    for cells, end in _records(separator, text):
        records.append(cells)
        ends.append(end)
    return Sheet(records, ends, separator)


def _records(separator: str, text: str) -> Iterator[tuple[list[str], str]]:
    if separator == SPACES:
        cell = rf"[ \t]*(?:{_QUOTED}(?!\S)|[^ \t\r\n]+)"
    else:
        mark, pad = re.escape(separator), "" if separator == " " else " *"
        cell = rf"{pad}{_QUOTED}{pad}(?![^{mark}\r\n])|[^{mark}\r\n]*"
    next_cell, position = re.compile(cell).match, 0
    while position < len(text) and (line := _LINE.match(text, position)):
        if separator and '"' not in line[1]:
            yield line[1].split(separator), line[2]
            position = line.end()
            continue
        cells = []
        while match := next_cell(text, position):
            cells.append(match[0])
            position = match.end()
            if not text.startswith(separator, position):
                break
            position += len(separator)
        rest = _LINE.match(text, position)
        assert rest  # it matches anywhere
        yield cells or [""], rest[0]
        position = rest.end()


def _likeliest_separator(text: str) -> str:
    """The one that leaves the most digits in cells that can be read. The first wins a tie."""
    lines = [line for line in re.split(r"[\r\n]+", text) if line.strip() and not is_comment(line)]
    with_digits = [line for line in lines if re.search(r"\d", line)]
    sample = with_digits[:: len(with_digits) // _LINES_SAMPLED + 1]
    joined = "\n".join(line[:_LETTERS_SAMPLED] for line in sample)
    candidates = ["\t", ";", "|", ",", ONE_COLUMN]
    if _may_be_spaced(joined):
        candidates.append(SPACES)
    best = max(candidates, key=lambda separator: _merit(separator, joined))
    return ONE_COLUMN if best == COMMA and _is_one_column_with_commas(lines) else best


def _merit(separator: str, sample: str) -> float:
    records = _split_with(separator, sample).records
    is_used = any(len(cells) > 1 for cells in records)
    if not records or not (is_used or separator == ONE_COLUMN):
        return -1
    readable = float(np.mean([_readable_share(cells) for cells in records]))
    return readable + _WORTH_OF_EVEN_ROWS * _evenness(records)


def _may_be_spaced(sample: str) -> bool:
    """Spaces also part the words of a cell, so any sign of another separator rules them out."""
    spaced, tabbed = (_split_with(separator, sample).records for separator in (SPACES, "\t"))
    with_tabs = sum(len(cells) > 1 for cells in tabbed)
    if 2 * with_tabs > len(tabbed) and _evenness(tabbed) >= _evenness(spaced):
        return False
    with_others = sum(
        any(_OTHER_SEPARATOR.match(cell) and kind_of(cell) <= Kind.WORD for cell in cells)
        for cells in spaced
    )
    return 2 * with_others < len(spaced)


def _evenness(records: list[list[str]]) -> float:
    return max(Counter(map(len, records)).values()) / len(records)


def _readable_share(cells: list[str]) -> float:
    digits = [sum(map(str.isdigit, cell)) for cell in cells]
    read = sum(n for n, cell in zip(digits, cells, strict=True) if kind_of(cell) >= Kind.NUMBER)
    return read / max(sum(digits), 1)


def _is_one_column_with_commas(lines: list[str]) -> bool:
    """Lines such as 1,5 are one number each if a heading or a gap among them has no comma."""
    kinds = [kind_of(line) for line in lines]
    if any(kind not in (Kind.NUMBER, Kind.GAP, Kind.EMPTY) for kind in kinds[1:]):
        return False
    return COMMA not in lines[0] or any(kind != Kind.NUMBER for kind in kinds[1:])


def _with_blank_cells(sheet: Sheet, text: str) -> Sheet:
    """Where runs of spaces give rows of unlike length, find which cells are blank."""
    rows = [index for index, cells in enumerate(sheet.records) if _holds_readings(cells)]
    widths = [len(sheet.records[row]) for row in rows]
    if len(set(widths)) <= 1:
        return sheet
    for separator in (" ", "\t"):
        single = _split_with(separator, text)
        counts = {len(single.records[row]) for row in rows if row < len(single.records)}
        # Aligned columns can have equally many spaces in each line too, but more than cells.
        if len(counts) == 1 and max(widths) <= min(counts) <= max(widths) + 1:
            return single
    if aligned := _cut_at_gutters(sheet, rows):
        return aligned
    usual = Counter(widths).most_common(1)[0][0]
    odd = next(row for row, width in zip(rows, widths, strict=True) if width != usual)
    raise InputError(
        f"line {sheet.line_of(odd)} has {len(sheet.records[odd])} cells where most have {usual}, "
        "and with only spaces between them it cannot be told which is which; write NaN in each "
        "gap, or save the table with commas or tabs"
    )


def _holds_readings(cells: list[str]) -> bool:
    kinds = [kind_of(cell) for cell in cells]
    is_mostly_read = 2 * kinds.count(Kind.WORD) < len(kinds) and max(kinds) >= Kind.NUMBER
    return is_mostly_read and not is_comment(cells[0])


def _cut_at_gutters(sheet: Sheet, rows: list[int]) -> Sheet | None:
    """Cut aligned columns where every row has a space."""
    lines = [sheet.text_of(row) for row in rows]
    inked = np.zeros(max(map(len, lines)) + 1, bool)
    for line in lines:
        inked[: len(line)] |= np.array(list(line)) != " "
    cuts = [0, *(np.flatnonzero(inked[:-1] & ~inked[1:]) + 1).tolist()]
    records, ends = list(sheet.records), list(sheet.ends)
    for row in range(rows[0], rows[-1] + 1):
        end = ends[row].lstrip(" ")
        line = sheet.text_of(row) + ends[row].removesuffix(end)
        cells = [line[start:stop] for start, stop in pairwise(cuts) if start < len(line)]
        is_whole = [cell.strip() for cell in cells if cell.strip()] == line.split()
        if is_whole and cells:
            records[row], ends[row] = cells, line[cuts[-1] :] + end
        elif _holds_readings(sheet.records[row]):
            return None
    return Sheet(records, ends, SPACES)
