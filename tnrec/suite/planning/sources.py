"""Find an experiment's data: here, by a download, or as a stand-in."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from ... import datasets
from ...datasets import Dataset, MissingDatasetError, open_dataset
from ...datasets.manifest import NAMES
from ...errors import InputError
from .experiment import Experiment
from .request import Request


@dataclass
class DataFinder:
    """Opens data sets for a request. `note` tells the user of a download or a stand-in."""

    request: Request
    note: Callable[[str], None]
    _told: set[str] = field(default_factory=set, init=False)

    def find(self, source: str, experiment: Experiment) -> tuple[Dataset, int | None]:
        """The data set, and the most samples to take from it."""
        request = self.request
        name = request.dataset or experiment.dataset
        if request.download and name.lower() in NAMES and _is_incomplete(name, request.data_dir):
            self.note(f"Downloading {name}.")
            datasets.fetch(name.lower(), data_dir=request.data_dir)
        try:
            found = open_dataset(name, data_dir=request.data_dir, layout=experiment.layout)
            return found, request.limit
        except MissingDatasetError as error:
            if request.dataset or not experiment.stand_in:
                raise
            if request.data_dir and request.experiment != "all":
                cure = "If the data there is another set, add --dataset."
                if experiment.part:
                    cure = "To run on one data set only, add --dataset."
                raise InputError(f"{error} {cure}") from error
        text = (
            f"{name} is not here, so {source} runs on {experiment.stand_in} as a stand-in. "
            f"For the real data: tnrec reproduce {shlex.quote(source)} --download"
        )
        if text not in self._told:  # several parts may use one data set
            self._told.add(text)
            self.note(text)
        return open_dataset(experiment.stand_in), request.limit or experiment.stand_in_samples


def _is_incomplete(name: str, data_dir: Path | None) -> bool:
    try:
        dataset = open_dataset(name, data_dir=data_dir)
    except MissingDatasetError:
        return True
    return len(dataset.names) < (dataset.full_size or 0)
