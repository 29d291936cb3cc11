"""The runs of an experiment on a data set, each with the key of its record."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import sha256
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..datasets import Dataset, Sample
from ..datasets.manifest import NAMES
from ..datasets.readers import scale_bands
from ..errors import InputError
from ..solvers.registry import find_method
from .damage import Condition, shuffled
from .experiment import Experiment
from .methods import MethodSpec


@dataclass(frozen=True)
class PlannedRun:
    """One method on one damaged sample. `seed` is that of the damage."""

    sample: str
    fingerprint: str
    condition: Condition
    seed: int
    method: MethodSpec

    def identity(self) -> dict[str, Any]:
        """Everything that determines the scores. A change here invalidates all stored records."""
        options = self.method.options
        return {
            "data": self.fingerprint,
            "damage": self.condition.damage,
            "level": self.condition.hashed_level,
            "seed": self.seed,
            "method": self.method.name,
            "options": {name: _whole_as_int(value) for name, value in options.items()},
            "version": self.method.version,
        }

    @cached_property
    def key(self) -> str:
        text = json.dumps(self.identity(), sort_keys=True, default=str)
        return sha256(text.encode()).hexdigest()[:20]

    def in_version(self, version: str) -> "PlannedRun":
        """The same run, by another version of its method."""
        return replace(self, method=replace(self.method, version=version))

    def __str__(self) -> str:
        return f"{self.method.name} on {self.sample} with {self.condition}"


@dataclass(frozen=True)
class ExperimentPlan:
    """The samples and methods to run. `data_range`, if given, replaces that of every sample."""

    experiment: Experiment
    dataset: Dataset
    samples: Sequence[str]
    methods: Sequence[MethodSpec]
    data_range: float | None = None

    def load(self, name: str) -> Sample:
        sample = self.dataset.load(name)
        scales = self.experiment.scale_bands and sample.series is None
        if scales and (sample.data_range != 1 or sample.data.min() < 0):
            sample = replace(sample, data=scale_bands(sample.data), data_range=1.0)
        return sample if self.data_range is None else replace(sample, data_range=self.data_range)

    @cached_property
    def first_sample(self) -> Sample:
        return self.load(self.samples[0])

    @cached_property
    def conditions(self) -> list[Condition]:
        """The experiment's conditions, without those that no chosen method repairs."""
        tasks = {spec.task for spec in self.methods}
        return [condition for condition in self.experiment.conditions if condition.task in tasks]

    @property
    def mixes_damage(self) -> bool:
        return len({condition.damage for condition in self.conditions}) > 1

    @cached_property
    def cases(self) -> list[tuple[str, Condition]]:
        """Every sample under every condition; in a gallery, one pair for each row."""
        samples, conditions = self.samples, self.conditions
        if self.experiment.figure != "gallery":
            return [(sample, condition) for sample in samples for condition in conditions]
        rows = range(max(len(samples), len(conditions)))
        return [(samples[row % len(samples)], conditions[row % len(conditions)]) for row in rows]

    @cached_property
    def runs(self) -> list[PlannedRun]:
        """Ordered by sample, so that an unfinished experiment covers whole samples."""
        fingerprints = {name: _fingerprint(self.load(name)) for name in self.samples}
        seed = self.experiment.seed
        return [
            PlannedRun(name, fingerprints[name], condition, condition.seed_for(name, seed), spec)
            for name, condition in self.cases
            for spec in self.methods
            if spec.task == condition.task
        ]

    @property
    def is_whole_protocol(self) -> bool:
        """Whether the plan has the experiment's own data set, and all the samples it asks for."""
        experiment, dataset = self.experiment, self.dataset
        return (
            is_own_dataset(experiment, dataset)
            and len(dataset.names) >= (dataset.full_size or 0)
            and len(self.samples) == len(select_samples(experiment, dataset))
        )

    @cached_property
    def refusals(self) -> dict[str, str]:
        """For each method that cannot take the axes of some sample, the reason."""
        limited = [each for each in self.methods if each.origin not in ("classical", "own")]
        # The samples of a published data set all have the same axes.
        others = [] if self.dataset.full_size else self.samples[1:]
        found: dict[str, str] = {}
        for sample in chain([self.first_sample], map(self.load, others)):
            for spec in limited:
                try:
                    find_method(spec.task, spec.name).check_axes(sample.data.shape)
                except InputError as error:
                    found.setdefault(spec.name, f"{sample.name}: {error}")
        return found

    def check_axes(self) -> None:
        """Refuse a method that cannot take a sample, before any method runs."""
        if self.refusals:
            raise InputError("\n".join(self.refusals.values()))

    def runs_of(self, sample: str, condition: Condition) -> list[PlannedRun]:
        return [run for run in self.runs if (run.sample, run.condition) == (sample, condition)]


def select_samples(experiment: Experiment, dataset: Dataset, limit: int | None = None) -> list[str]:
    """The experiment's random choice of samples, or the first `limit` of that choice."""
    names = list(dataset.names)
    if experiment.split and is_own_dataset(experiment, dataset):
        names = [name for name in names if name.startswith(f"{experiment.split}/")]
        if not names:
            raise InputError(
                f"{dataset.name} has no sample under {experiment.split}/; "
                "check the experiment's split, and that the data is complete"
            )
    return shuffled(names, experiment.seed)[: experiment.samples][:limit]


def is_own_dataset(experiment: Experiment, dataset: Dataset) -> bool:
    """Whether this is the data set that the experiment names, and not a folder of the same name."""
    if not experiment.dataset:
        return True
    is_published = dataset.full_size is not None
    same_name = dataset.name == Path(experiment.dataset).name
    return same_name and is_published == (experiment.dataset in NAMES)


def _fingerprint(sample: Sample) -> str:
    data = np.ascontiguousarray(sample.data, dtype="<f8")
    digest = sha256(f"{sample.kind} {data.shape} {float(sample.data_range)!r}".encode())
    digest.update(data.data)
    for levels in sample.noise_by_band or ():
        digest.update(levels.astype("<f8").tobytes())
    if sample.series:
        digest.update(sample.series.fingerprint())
    if sample.layout:
        digest.update(",".join(sample.layout).encode())
    if sample.foreground is not None:
        digest.update(np.packbits(sample.foreground).tobytes())
    return digest.hexdigest()[:20]


def _whole_as_int(value: object) -> object:
    """Normalise a number, so that gamma = 25 and gamma = 25.0 give the same key."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
