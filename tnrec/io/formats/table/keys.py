"""Find the key columns of a long table, which name the item that each row belongs to.

An item is a sensor, a station or a subject. Most long tables show their keys by rows that share a
time. In an event log no rows do, and `support.keys` judges by the names and the readings.
"""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from ....support.arrays import Array
from ....support.keys import (
    CLEAR_RATIO,
    FEWEST_REGULAR_ROWS,
    ITEM,
    ITEM_NAME,
    LEAST_DENSITY,
    LEAST_SHARED_TIMES,
    Doubt,
    KeyColumn,
    Verdict,
    are_regular,
    change_ratio,
    share_times,
)
from ....support.names import folded
from ....support.steps import on_common_steps
from ....support.wording import argument, quote, some
from ...options import NO_COLUMN, TableOptions
from .cells import EXACT_DIGITS, POINT, CellKind
from .numbers import ParsedNumbers
from .records import CellTable
from .timestamps import TimeIndex

# Column names, as patterns for `CellTable.is_named`.
IDENTIFIER_NAME = (
    rf"(.* )?(id|ids|uid|uuid|code)|id .*|({ITEM}|record|rec|row)(id| ?no| ?nr| ?num(ber)?)|pid"
    r"|u?subjid|patient|subject|participant|proband"
    r"|index|idx|unnamed 0|zip|zipcode|postcode|plz|serial( number| no| nr)?"
)
# These name labels, provided that the column holds few distinct values, all integers.
_POSSIBLE_LABEL_NAME = (
    rf"{ITEM}|meter|(.* )?(nr|number)|row|record|year|month|day|hour|minute|weekday|week|quarter"
    r"|visit|room|zone|plot"
)
_COUNTER_NAME = r"record|rec|rn|row|line|n|seq(uence)?|sample|scan|(.* )?(nr|no|number)|"
_POSITION_NAME = r"lat|latitude|lon|long|lng|longitude"

_ONE_ITEM = "taken as one item in two spellings: {}"
_TWO_ITEMS = (
    "taken as two items, though their names are nearly the same: {}; if they are one, spell it in "
    "one way"
)
_STRAY_ITEM = "taken as an item, though only one row has the name: {}"

_MOST_DUPLICATES = 0.05  # the share of rows that may repeat a time and item; reported later
_MOST_KEYS_TRIED = 8
_SPARSE = 0.1  # a density under which items with few rows share their times only by chance
_COUNTING_SHARE = 0.8  # of the rows, in which a record number changes by one


@dataclass(frozen=True)
class TableItems:
    """The items of a table. A wide table has one, and no keys.

    Attributes
    ----------
    keys
        The columns that name each row's item.
    of_row
        The index of each row's item.
    named_in
        For each item, a row that has its usual spelling.
    is_log
        Whether each item has times of its own, as in an event log.
    """

    keys: tuple[int, ...]
    of_row: Array
    named_in: Array
    is_log: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def count(self) -> int:
        return len(self.named_in)

    def names(self, table: CellTable) -> list[str]:
        return _names(table, self.keys, self.named_in)


@np.errstate(all="ignore")  # some programs mark a gap with infinity or the largest float
def find_items(
    table: CellTable,
    numbers: ParsedNumbers,
    times: TimeIndex | None,
    options: TableOptions,
    readings: list[int],
) -> TableItems:
    """Follow `item_column`, or else infer the keys. `readings` are known to be no keys."""
    named = options.item_column
    wide = TableItems((), np.zeros(table.height, np.intp), np.zeros(1, np.intp))
    if named is not None and named.casefold() == NO_COLUMN:
        return wide
    clock, taken = (times.values, times.columns) if times else (np.arange(table.height), ())
    free = [each for each in range(table.width) if each not in (*taken, *readings)]
    labels = [each for each in free if _holds_labels(table, numbers, each)]
    likely = f"{IDENTIFIER_NAME}|{_POSSIBLE_LABEL_NAME}|{ITEM_NAME}"
    labels.sort(key=lambda each: not table.is_named(each, likely))
    numeric = [each for each in table.columns_of(CellKind.NUMBER) if each in free]
    measured = [each for each in numeric if each not in labels]
    values = numbers.values[:, readings or measured]
    items_by = partial(_items, table, clock, values)
    if named is not None:
        return items_by(tuple(table.find_columns(named, "item_column")))
    # The only numeric column must hold the readings.
    integers = list(filter(numbers.are_integers, measured)) if readings or numeric[1:] else []
    labels, integers = labels[:_MOST_KEYS_TRIED], integers[:_MOST_KEYS_TRIED]
    items = items_by(_keys_by_times(table, clock, labels, integers)) if times else wide
    doubts: list[str] = []
    for column in *sorted(labels, key=lambda each: not table.is_named(each, ITEM_NAME)), *integers:
        if column in items.keys or not (key := _as_key(table, numbers, column, column in integers)):
            continue
        finer = items_by((*items.keys, column))
        others = numbers.values[:, [at for at in readings or measured if at not in finer.keys]]
        if times or others.shape[1] == 1:
            verdict = key.judge(clock, others, items.of_row, finer.of_row)
        else:  # several readings without a time may be samples
            verdict = Verdict.DOUBT if key.groups_readings(others) else Verdict.NO_KEY
        if verdict is Verdict.KEY and key.may_be_reading and not times:
            verdict = Verdict.DOUBT
        if verdict is Verdict.KEY:
            items = replace(finer, is_log=finer.is_log or bool(items.keys))
        elif verdict is Verdict.DOUBT:
            wanted = ",".join(map(table.name, finer.keys))
            doubts.append(
                Doubt(
                    f"rows with different values of {table.label(column)} are taken as one series; "
                    f"{argument('item_column', wanted)} separates them"
                )
            )
    return replace(items, notes=[*items.notes, *doubts])


def _as_key(
    table: CellTable, numbers: ParsedNumbers, column: int, is_number: bool
) -> KeyColumn | None:
    """None for a number with gaps, and for a label such as a latitude or a record number."""
    is_full, is_text = table.is_full(column), table.column_kinds[column] == CellKind.TEXT
    if not (
        is_full
        if is_number
        else is_text or table.is_named(column, f"{IDENTIFIER_NAME}|{ITEM_NAME}")
    ):
        return None
    cells = numbers.values[:, column] if is_number else table.codes[:, column]
    return KeyColumn(
        table.words(column), np.unique(cells, return_inverse=True)[1], is_number, is_full
    )


def synchronised(times: Array, items: Array) -> Array:
    """The times of a long table, rounded to common steps if its items' clocks differ."""
    if not items.any() or density(times, items) > 1 - LEAST_SHARED_TIMES:
        return times
    rounded = on_common_steps(times, items)
    is_better = rounded is not None and len(np.unique(rounded)) < len(np.unique(times))
    return rounded if rounded is not None and is_better else times


def density(times: Array, items: Array) -> float:
    """The number of rows, as a share of all pairs of a time and an item."""
    return float(min(len(times) / (len(np.unique(times)) * (items.max() + 1)), 1))


def tells_rows_apart(times: Array, items: Array) -> bool:
    """Whether hardly any two rows have the same time and item."""
    duplicates = pd.MultiIndex.from_arrays([times, items]).duplicated().sum()
    return bool(duplicates <= max(_MOST_DUPLICATES * len(times), 1))


# Keys


def _keys_by_times(
    table: CellTable, times: Array, labels: list[int], integers: list[int]
) -> tuple[int, ...]:
    """The columns that distinguish the rows which share a time. The densest candidate wins."""
    is_shared = share_times(times)
    singles: list[tuple[int, ...]] = [(each,) for each in labels]
    candidates = [*singles, *combinations(labels, 2), *((each,) for each in integers)]
    if not is_shared:  # the times may be irregular only because the items' clocks differ
        candidates = [] if are_regular(times) else singles
    best: tuple[int, ...] = ()
    best_density = 0.0
    for keys in candidates:
        items = _codes(table, keys)
        if not 1 < items.max() + 1 <= table.height / 2:
            continue
        common = synchronised(times, items)
        found = density(common, items)
        is_too_sparse = (keys[0] in integers or not is_shared) and found < LEAST_DENSITY
        if is_too_sparse or not tells_rows_apart(common, items):
            continue
        if found > best_density and share_times(common) and not (best and keys[0] in integers):
            best, best_density = keys, found
    return best


# Spellings


def _codes(table: CellTable, keys: tuple[int, ...]) -> Array:
    """A number for each row's texts in these columns, in the order of the texts."""
    items = np.zeros(table.height, np.intp)
    for column in keys:
        codes, names = pd.factorize(table.texts(column), sort=True)
        items = np.unique(items * len(names) + codes, return_inverse=True)[1]
    return items


def _names(table: CellTable, keys: tuple[int, ...], rows: Array) -> list[str]:
    texts = table.select(rows, table.width)
    return [" ".join(parts) for parts in zip(*map(texts.texts, keys), strict=True)]


def _items(table: CellTable, times: Array, values: Array, keys: tuple[int, ...]) -> TableItems:
    """Number the items, sorted by name. Spellings of a name are one item if they can be."""
    codes = _codes(table, keys)
    if not keys:
        return TableItems(keys, codes, codes[:1])
    first_rows = np.unique(codes, return_index=True)[1]
    names, times = _names(table, keys, first_rows), synchronised(times, codes)
    item_of, similar = _match_spellings(names, codes, times, values)
    usuals, of_row, sizes = np.unique(item_of[codes], return_inverse=True, return_counts=True)
    strays = usuals[(sizes == 1) & (np.median(sizes) >= FEWEST_REGULAR_ROWS)]

    def cite(code: int) -> str:
        return f"{quote(names[code])} (line {table.line(first_rows[code])})"

    found = defaultdict[str, list[str]](list)
    for code, usual in similar.items():
        finding = _ONE_ITEM if item_of[code] != code else _TWO_ITEMS
        found[finding].append(f"{cite(code)} and {quote(names[usual])}")
    found[_STRAY_ITEM] = [cite(code) for code in strays if code not in similar]
    notes = [finding.format(some(cited)) for finding, cited in found.items() if cited]
    are_visits = np.median(sizes) < FEWEST_REGULAR_ROWS and density(times, of_row) < _SPARSE
    is_log = len(usuals) > 1 and bool(are_visits or not share_times(times))
    return TableItems(keys, of_row, first_rows[usuals], is_log, notes)


def _match_spellings(
    names: list[str], codes: Array, times: Array, values: Array
) -> tuple[Array, dict[int, int]]:
    """The code of the item that each name stands for, and the commoner name that some resemble."""
    counts, groups = np.bincount(codes), defaultdict[str, list[int]](list)
    item_of, similar = np.arange(len(names)), {}
    for code in np.argsort(-counts, kind="stable").tolist():
        group = groups[_letters_and_digits(names[code])]
        if group:
            same = [each for each in group if folded(names[each]) == folded(names[code])]
            usual = (same or group)[0]
            is_odd, is_usual = codes == code, item_of[codes] == item_of[usual]
            rows = np.flatnonzero(is_odd | is_usual)
            share_a_time = np.isin(times[is_odd], times[is_usual]).any()
            differ = counts[code] >= FEWEST_REGULAR_ROWS and (
                change_ratio(values, rows[np.argsort(times[rows])], is_odd) < CLEAR_RATIO
            )
            if same and not share_a_time and not differ:
                item_of[code] = item_of[usual]
            if same or not share_a_time:
                similar[code] = usual
        group.append(code)
    return item_of, similar


def _letters_and_digits(name: str) -> str:
    """A name without its accents, punctuation and leading zeros."""
    plain = unicodedata.normalize("NFD", folded(name))
    return re.sub(r"[\W_]|(?<!\d)0+(?=\d)", "", plain.removesuffix(".0"))


# Labels


def _holds_labels(table: CellTable, numbers: ParsedNumbers, column: int) -> bool:
    if (kind := table.column_kinds[column]) == CellKind.NUMBER:
        return holds_numeric_labels(table, numbers, column)
    return kind == CellKind.TEXT


def holds_numeric_labels(table: CellTable, numbers: ParsedNumbers, column: int) -> bool:
    """Whether a numeric column holds identifiers, positions or record numbers, and not readings."""
    if table.is_named(column, IDENTIFIER_NAME) or _counts_records(table, numbers, column):
        return True
    if not table.is_full(column):
        return False
    if table.is_named(column, _POSITION_NAME):
        return True
    if not numbers.are_integers(column):
        return False
    syntaxes = [cell.syntax(POINT) for cell, _ in table.count_formats(table.codes[:, column])]
    if any(each.is_zero_padded or each.digits > EXACT_DIGITS for each in syntaxes):
        return True
    if table.names is None:
        return False
    values = numbers.values[:, column]
    if table.is_named(column, _POSSIBLE_LABEL_NAME) and 2 * len(np.unique(values)) <= len(values):
        return True
    is_counter = table.height >= FEWEST_REGULAR_ROWS and (np.diff(np.sort(values)) == 1).all()
    return bool(is_counter) or (column == 0 and not table.name(column))


def _counts_records(table: CellTable, numbers: ParsedNumbers, column: int) -> bool:
    """Whether a column counts the rows, though it skips lost ones.

    With a name such as RECORD it may also start again, or have gaps.
    """
    values = numbers.values[:, column]
    values = values[np.isfinite(values)]
    if table.names is None or len(values) < 2 or (values % 1).any():
        return False
    changes = np.diff(values)
    is_monotonic = (changes > 0).all() or (changes < 0).all()
    if table.is_named(column, "record") and is_monotonic:
        return True
    counts = max(np.mean(changes == 1), np.mean(changes == -1)) >= _COUNTING_SHARE
    if table.is_named(column, _COUNTER_NAME):
        return bool(counts and len(values) >= FEWEST_REGULAR_ROWS)
    return bool(counts and is_monotonic and len(values) == table.height >= FEWEST_REGULAR_ROWS)
