"""Arrange results like the paper's tables, with the best values marked.

Values from the literature are added only if the results follow the same protocol.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import groupby, product
from pathlib import Path

from ..support.rendering import NO_VALUE
from .damage import PN, Condition
from .experiment import PublishedRow
from .metrics import METRIC_FORMATS, TIME
from .plan import ExperimentPlan
from .results import ExperimentResults, ResultCell
from .typeset import ColumnGroup, ResultTable, TableEntry

PAPER_NAMES = {
    "silrtc": "SiLRTC",
    "halrtc": "HaLRTC",
    "fbcp": "FBCP",
    "t-svd": "t-SVD",
    "t-tnn": "t-TNN",
    "lrtc-mcp": "LRTC-MCP",
    "lrtc-scad": "LRTC-SCAD",
    "rpca": "RPCA",
    "trpca": "TRPCA",
    "trpca-mcp": "TRPCA-MCP",
    "trpca-scad": "TRPCA-SCAD",
    "t-ctv": "t-CTV",
    "lrtc-tnn": "LRTC-TNN",
}

_BEYOND = "Beyond the paper"
_FEWER = "*"


def paper_table(
    results: ExperimentResults, *, paper_names: bool = False, without: Collection[str] = ()
) -> ResultTable:
    """The means, in the experiment's layout. `without` names samples to leave out."""
    builder = _TableBuilder(results, PAPER_NAMES if paper_names else {}, without)
    table = builder.tall() if results.plan.experiment.table == "tall" else builder.wide()
    if any(_FEWER in entry.text for entry in table.entries()):
        table.notes.append(f"{_FEWER} A mean over fewer samples than the caption says.")
    if builder.beyond and builder.main:
        table.notes.append(
            "Bold marks the best value without the methods beyond the paper. "
            "One of those is bold too where it is the best of all."
        )
    table.notes += dict.fromkeys(
        each.note for key, each in METRIC_FORMATS.items() if each.note and key in builder.metrics
    )
    if not without:
        table.notes += _citation_notes(results.plan)
    return table


def level_label(results: ExperimentResults, condition: Condition) -> str:
    """The shortest unambiguous heading for a condition."""
    if not results.plan.mixes_damage:
        if condition.damage == "entries":
            return f"{float(condition.level) * 100:g}% observed"
        if condition.scale is PN:
            return f"pn {condition.level:g}"
    return str(condition)


class _TableBuilder:
    def __init__(
        self, results: ExperimentResults, names: dict[str, str], without: Collection[str]
    ) -> None:
        self.results = results
        self.names = names
        self.without = without
        self.metrics = results.plan.experiment.metrics
        self.conditions = results.plan.conditions
        self.beyond = [method for method in results.origins if results.is_beyond(method)]
        self.main = [method for method in results.origins if method not in self.beyond]
        self.cited = [] if without else cited_rows(results.plan)

    def name(self, method: str) -> str:
        return self.names.get(method, method)

    def wide(self) -> ResultTable:
        """Tables I and II: a row for each method, and a group of columns for each level."""
        labels = [METRIC_FORMATS[metric].label for metric in self.metrics]
        groups = [ColumnGroup(level_label(self.results, each), labels) for each in self.conditions]
        groups.append(ColumnGroup("", [METRIC_FORMATS[TIME].label]))
        places = [*product(self.conditions, self.metrics), (None, TIME)]
        columns = [self.ranked(*place) for place in places]
        kinds = [list(methods) for _, methods in groupby(self.main, self.results.origins.get)]
        blocks = [
            [([self.name(method)], [column[method] for column in columns]) for method in methods]
            for methods in (*kinds, self.beyond)
            if methods
        ]
        if self.beyond:
            blocks[-1].insert(0, ([f"{_BEYOND}:"], [TableEntry("")] * len(columns)))
        for heading, rows in groupby(self.cited, lambda row: row.heading):
            lines = [([row.label], [row.entry(*place) for place in places]) for row in rows]
            blocks.append([([f"{heading}:"], [TableEntry("")] * len(places)), *lines])
        return ResultTable(["Method"], groups, blocks)

    def tall(self) -> ResultTable:
        """Table III: a column for each method, and a block of rows for each level."""

        def entries(condition: Condition | None, metric: str) -> list[TableEntry]:
            ranked = self.ranked(condition, metric)
            ours = [ranked[method] for method in (*self.main, *self.beyond)]
            return ours + [row.entry(condition, metric) for row in self.cited]

        blocks = []
        for condition in self.conditions:
            levels = [level_label(self.results, condition)] + [""] * (len(self.metrics) - 1)
            blocks.append(
                [
                    ([level, METRIC_FORMATS[metric].label], entries(condition, metric))
                    for level, metric in zip(levels, self.metrics, strict=True)
                ]
            )
        blocks.append([(["", METRIC_FORMATS[TIME].label], entries(None, TIME))])
        groups = [
            ColumnGroup(label, [self.name(method) for method in methods])
            for label, methods in (("", self.main), (_BEYOND, self.beyond))
            if methods
        ]
        for heading, rows in groupby(self.cited, lambda row: row.heading):
            groups.append(ColumnGroup(heading, [row.label for row in rows]))
        return ResultTable(["Level", "Index"], groups, blocks)

    def ranked(self, condition: Condition | None, metric: str) -> dict[str, TableEntry]:
        """Each method's entry. Values that print alike tie. A partial or old one is never bold."""
        style = METRIC_FORMATS[metric]
        cells = {
            method: self.results.cell(method, condition, metric, self.without)
            for method in self.results.origins
        }
        shown = {
            method: float(style.show(cell.mean))
            for method, cell in cells.items()
            if cell.whole and not cell.old and cell.mean is not None
        }
        best_of = max if style.higher_is_better else min
        entries = {}
        for method, cell in cells.items():
            rivals = [shown[each] for each in shown if method in self.beyond or each in self.main]
            best = method in shown and len(rivals) > 1 and shown[method] == best_of(rivals)
            entries[method] = TableEntry(_text(cell, metric), bold=best)
        return entries


def _text(cell: ResultCell, metric: str) -> str:
    if cell.mean is not None:
        return cell.marked(METRIC_FORMATS[metric].show(cell.mean) + ("" if cell.whole else _FEWER))
    if cell.failed:
        return "failed"
    if cell.finished:
        return NO_VALUE
    return "not run" if cell.planned else ""


# Values from the literature


@dataclass(frozen=True)
class _CitedRow:
    """A published row, with the number of its source among the table's notes."""

    published: PublishedRow
    number: int

    @property
    def label(self) -> str:
        return f"{self.published.method} [{self.number}]"

    @property
    def heading(self) -> str:
        return "Measured, not published" if self.published.measured else "Published"

    def entry(self, condition: Condition | None, metric: str) -> TableEntry:
        value = self.published.values.get((condition, metric)) if condition else None
        return TableEntry("" if value is None else METRIC_FORMATS[metric].show(value))


def cited_rows(plan: ExperimentPlan) -> list[_CitedRow]:
    """The published rows that can be compared with this plan's means."""
    if not plan.is_whole_protocol:
        return []
    rows = [
        row
        for row in plan.experiment.published
        if any(condition in plan.conditions for condition, _ in row.values)
    ]
    rows.sort(key=lambda row: row.measured)
    sources = list(dict.fromkeys(row.source for row in rows))
    return [_CitedRow(row, sources.index(row.source) + 1) for row in rows]


def _citation_notes(plan: ExperimentPlan) -> list[str]:
    """The sources of the published rows, or the reason why none is shown."""
    if rows := cited_rows(plan):
        sources = {row.number: row.published.source.rstrip(".") for row in rows}
        which = "Numbered" if any(row.published.measured for row in rows) else "Published"
        return [
            f"{which} {'columns' if plan.experiment.table == 'tall' else 'rows'} were not run "
            "here, and are never bold.",
            *(f"[{number}] {source}." for number, source in sources.items()),
        ]
    if not plan.experiment.published:
        return []
    whole = f"all the samples of {Path(plan.experiment.dataset).name}"
    theirs = "other levels" if plan.is_whole_protocol else whole
    which = "measured" if all(row.measured for row in plan.experiment.published) else "published"
    return [f"The {which} values are for {theirs}, so they are not shown."]
