"""Say how a table was read, so that a wrong guess does not pass unseen."""

from collections.abc import Iterator

import numpy as np

from ....support.steps import time_text
from ....support.wording import argument, counted
from .cells import Kind
from .document import Table
from .new_rows import absent_rows
from .splitting import SEPARATOR_NAMES

_COMMON_MARKERS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, 9999, 99999)


def describe(table: Table, assumed: list[str]) -> list[str]:
    """A line on the table's form, and then one for each thing that was assumed or left out."""
    times = table.columns.times
    return [
        _form(table),
        *_time_notes(table),
        *(times.notes if times else ()),
        *_other_columns(table),
        *assumed,
        *_stray_words(table),
        *_markers(table),
    ]


def _form(table: Table) -> str:
    grid, columns = table.grid, table.columns
    values = f"{counted(len(columns.values), 'column')} of readings ({grid.labels(columns.values)})"
    if columns.keys and not columns.is_across:
        items = counted(int(table.items.max()) + 1, "item")
        values = f"{items} in {grid.labels(columns.keys)}, and {values}"
    traits = [f"a {'long' if columns.keys and not columns.is_across else 'wide'} table"]
    traits[0] += f" of {counted(grid.height, 'row')}"
    if separators := SEPARATOR_NAMES.get(grid.sheet.separator):
        traits.append(f"separated by {separators}")
    if table.encoding.codec != "utf-8":
        traits.append(f"in {table.encoding}")
    if table.header is None:
        traits.append("with no header")
    else:
        traits.append(f"with its header in line {grid.sheet.line_of(table.header)}")
    return f"{', '.join(traits)}: {values}"


def _time_notes(table: Table) -> Iterator[str]:
    times, placement = table.columns.times, table.placement
    if times is None or placement is None:
        yield "no time column, so the rows are taken as even steps in the file's order"
        return
    steps = placement.steps
    source = "the header" if table.columns.is_across else table.grid.labels(times.columns)
    span = f"times from {source}"
    if times.is_dated:
        span += f": {time_text(steps.times[0])} to {time_text(steps.times[-1])}"
    if steps.interval:
        yield f"{span}, in steps of {steps.interval}"
    elif len(steps.times) > 1:
        longest = int(np.diff(steps.times).argmax())
        yield (
            f"{span}, on no even steps, so each is taken to follow the last; the longest break is "
            f"from {_step_text(table, longest)} to {_step_text(table, longest + 1)}"
        )
    if table.columns.is_across:
        return
    by_item = np.argsort(table.items, kind="stable")
    falls = (np.diff(placement.of_row[by_item]) < 0) & (np.diff(table.items[by_item]) == 0)
    if falls.any():
        yield "the rows are not in time order: they are sorted for the solve, and keep their places"
    if (absent := absent_rows(table)[0]).size:
        fate = "are added" if table.adds_rows else "`add_rows=True` adds them to the output"
        if not (table.adds_rows or table.lacks_reading.any()):
            fate += "; no other cell is a gap"
        yield (
            f"{counted(absent.size, 'absent row')}, the first for "
            f"{_step_text(table, absent.min())}: such rows count as gaps, and {fate}"
        )


def _step_text(table: Table, step: int) -> str:
    """The time of a step, without the made-up date that clocks alone are given."""
    assert table.columns.times
    assert table.placement
    text = time_text(table.placement.steps.times[step])
    return text if table.columns.times.is_dated else text.partition(" ")[2] or "00:00"


def _other_columns(table: Table) -> Iterator[str]:
    grid = table.grid
    others = table.columns.others(grid.width)
    if text := [each for each in others if grid.column_kinds[each] != Kind.NUMBER]:
        yield f"passed through as text: {grid.labels(text)}"
    if labels := [each for each in others if each not in text]:
        yield (
            f"passed through, though they hold numbers: {grid.labels(labels)}; `value_columns` "
            "names the columns of readings"
        )


def _stray_words(table: Table) -> Iterator[str]:
    grid, columns = table.grid, table.columns.values
    kinds = grid.kinds[:, columns]
    if (places := np.argwhere((kinds > Kind.GAP) & (kinds != Kind.NUMBER))).size:
        row, column = places[0]
        yield (
            f"text in place of a number in {counted(len(places), 'cell')}, such as "
            f"{grid.cite(row, columns[column])}: it takes no part and stays as it is; to have it "
            "filled, name it with `missing_words`"
        )


def _markers(table: Table) -> Iterator[str]:
    """Numbers that loggers write for no reading, if they lie far from all others."""
    readings = np.where(table.lacks_reading, np.nan, table.matrix.flat[table.entries])
    for marker in _COMMON_MARKERS:
        found = readings == marker
        others = np.abs(readings[:, found.any(axis=0)][~found[:, found.any(axis=0)]])
        if found.any() and not ((others > abs(marker) / 2) & (others < 2 * abs(marker))).any():
            yield (
                f"{marker} is taken as a reading, in {counted(int(found.sum()), 'cell')}; if it "
                f"marks a gap, pass {argument('missing_values', (marker,))}"
            )
