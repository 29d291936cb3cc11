"""Values from the literature, shown only beside results that follow the same protocol."""

from dataclasses import dataclass
from pathlib import Path

from ..planning.damage import Condition
from ..planning.experiment import Published
from ..planning.measures import MEASURES
from ..planning.plan import Plan
from .typeset import Entry


@dataclass(frozen=True)
class CitedRow:
    """A published row, with the number of its source among the table's notes."""

    published: Published
    number: int

    @property
    def label(self) -> str:
        return f"{self.published.method} [{self.number}]"

    @property
    def heading(self) -> str:
        return "Measured, not published" if self.published.measured else "Published"

    def entry(self, condition: Condition | None, metric: str) -> Entry:
        value = self.published.values.get((condition, metric)) if condition else None
        return Entry("" if value is None else MEASURES[metric].show(value))


def cited_rows(plan: Plan) -> list[CitedRow]:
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
    return [CitedRow(row, sources.index(row.source) + 1) for row in rows]


def citation_notes(plan: Plan) -> list[str]:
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
