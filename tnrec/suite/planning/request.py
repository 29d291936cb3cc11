"""What `tnrec reproduce` was asked for."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .plan import Plan


@dataclass(frozen=True)
class Request:
    """The options that decide what is run, as opposed to where and how fast.

    Attributes
    ----------
    experiment
        A built-in name, `all`, or a file.
    """

    experiment: str
    parts: Sequence[str] = ()
    dataset: str | None = None
    data_dir: Path | None = None
    download: bool = False
    limit: int | None = None
    methods: Sequence[str] = ()
    beyond: bool = False
    rates: Sequence[float] = ()
    pns: Sequence[float] = ()
    seed: int | None = None

    def command(self, source: str, plans: Sequence[Plan]) -> str:
        """The command that gives these plans anywhere: without the options that name places."""
        dataset, limit, first = self.dataset, self.limit, plans[0]
        stand_ins = {(plan.dataset.name, plan.experiment.stand_in) for plan in plans}
        if not dataset and stand_ins == {(first.dataset.name, first.dataset.name)}:
            dataset, limit = first.dataset.name, limit or first.experiment.stand_in_samples
        options = {
            "--part": ",".join(self.parts) or None,
            "--dataset": dataset,
            "--limit": limit,
            "--method": ",".join(self.methods) or None,
            "--rate": ",".join(map(str, self.rates)) or None,
            "--pn": ",".join(map(str, self.pns)) or None,
            "--seed": self.seed,
        }
        words = ["tnrec", "reproduce", source, *["--beyond"] * self.beyond]
        words += [str(word) for pair in options.items() if pair[1] is not None for word in pair]
        return shlex.join(words)
