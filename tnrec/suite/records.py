"""Finished runs on disk: one small JSON file each, written atomically and never edited."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from hashlib import sha256
from pathlib import Path
from typing import Any, Self, TypeAlias
from zipfile import BadZipFile

import numpy as np

from ..support.arrays import Array
from ..support.atomic import replacing

FORMAT = 1
TUBE_AXIS_ADVICE = "advice on the tube axis"  # in a record's `solver`

TracePoint: TypeAlias = tuple[int, float, float]

# Fields that are left out when they are empty.
_OPTIONAL: dict[str, Any] = {"trace": [], "bands": {}, "metric_versions": {}}
_DAMAGED = (ValueError, KeyError, TypeError, AttributeError, RecursionError)


@dataclass(frozen=True)
class RunRecord:
    """The result of a run.

    Attributes
    ----------
    scores
        `None` for a metric that is undefined here; `reasons` then says why.
    seconds, cpu_seconds
        Wall and CPU time of the solve, including its start.
    run
        What was run, for a human reader. The key is a hash of it.
    solver
        The parameters that the solver used, and its scalar details.
    machine
        Hardware and library versions.
    trace
        Iteration, wall seconds and RSE, at some iterations and at the end. Only if it was wanted.
    bands
        For each metric that was wanted so, its value in each band or frame.
    metric_versions
        The version of each of the user's own metrics.
    """

    key: str
    scores: dict[str, float | None]
    seconds: float
    cpu_seconds: float
    iterations: int | None = None
    converged: bool = True
    reasons: dict[str, str] = field(default_factory=dict)
    run: dict[str, Any] = field(default_factory=dict)
    solver: dict[str, Any] = field(default_factory=dict)
    machine: dict[str, str] = field(default_factory=dict)
    trace: list[TracePoint] = field(default_factory=list)
    bands: dict[str, list[float | None]] = field(default_factory=dict)
    metric_versions: dict[str, str] = field(default_factory=dict)

    def extending(self, earlier: "RunRecord") -> Self:
        """Add what an earlier record of the run measured, since other experiments may need it."""
        reasons = {name: why for name, why in earlier.reasons.items() if name not in self.scores}
        return replace(
            self,
            scores=earlier.scores | self.scores,
            reasons=reasons | self.reasons,
            trace=self.trace or earlier.trace,
            bands=earlier.bands | self.bands,
            metric_versions=earlier.metric_versions | self.metric_versions,
        )


@dataclass(frozen=True)
class RunFailure:
    """A run that gave no result. It is not stored, so the next command tries it again."""

    key: str
    error: str


@dataclass(frozen=True)
class RecordStore:
    """A folder of records. Any number of processes may share it."""

    folder: Path

    def save(self, record: RunRecord, estimate: Array | None = None) -> None:
        """Store a run. The estimate is written first, since the record marks the run finished."""
        self.folder.mkdir(parents=True, exist_ok=True)
        if estimate is not None:
            with (
                replacing(self._path(record.key, ".npz")) as temporary,
                temporary.open("wb") as file,
            ):
                np.savez(file, estimate=estimate)
        content = {"format": FORMAT, **asdict(record)}
        content["bands"] = {name: [*map(_to_json, each)] for name, each in record.bands.items()}
        content = {name: each for name, each in content.items() if each or name not in _OPTIONAL}
        content["scores"] = {name: _to_json(value) for name, value in record.scores.items()}
        content["checksum"] = _checksum(content)
        with replacing(self._path(record.key)) as temporary:
            temporary.write_text(json.dumps(content) + "\n", encoding="utf-8")

    def load(self, key: str) -> RunRecord | None:
        """The record, or `None` if it is absent or damaged."""
        try:
            content = json.loads(self._path(key).read_bytes())
            intact = content.pop("checksum") == _checksum(content)
            if not intact or content["format"] != FORMAT or content["key"] != key:
                return None
            content = _OPTIONAL | content
            content["scores"] = {name: _from_json(each) for name, each in content["scores"].items()}
            content["trace"] = [tuple(point) for point in content["trace"]]
            content["bands"] = {
                name: [*map(_from_json, each)] for name, each in content["bands"].items()
            }
            return RunRecord(**{each.name: content[each.name] for each in fields(RunRecord)})
        except (FileNotFoundError, *_DAMAGED):
            return None

    def newest_first(self) -> Iterator[RunRecord]:
        """Every intact record, the newest first."""
        files = [file for file in self.folder.glob("*.json") if file.stem.isalnum()]
        files.sort(key=lambda file: file.stat().st_mtime, reverse=True)
        return filter(None, (self.load(file.stem) for file in files))

    def estimate(self, key: str) -> Array | None:
        """The recovered data, or `None` if it was not kept or is damaged."""
        try:
            with self._path(key, ".npz").open("rb") as file:
                estimate: Array = np.load(file)["estimate"]
        except (FileNotFoundError, ValueError, KeyError, EOFError, BadZipFile):
            return None
        return estimate

    def _path(self, key: str, suffix: str = ".json") -> Path:
        return self.folder / (key + suffix)


def _to_json(value: float | None) -> float | str | None:
    return value if value is None or math.isfinite(value) else str(value)


def _from_json(value: float | str | None) -> float | None:
    return None if value is None else float(value)


def _checksum(content: dict[str, Any]) -> str:
    return sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
