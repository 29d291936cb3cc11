"""Compare the files of a data set with what is known of them."""

from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..support.wording import describe_shape
from .layouts import LAYOUTS
from .manifest import Manifest
from .store import SampleFiles, digest, read_receipt


@dataclass(frozen=True)
class Verdict:
    """The state of one data set.

    Attributes
    ----------
    by_hash, by_shape
        The sound samples: those with the recorded hash, and those that have no hash on record.
    faults
        What is wrong with each of the others.
    missing
        The absent samples that can be named. The manifest may not name them all.
    """

    by_hash: list[str]
    by_shape: list[str]
    faults: dict[str, str]
    missing: list[str]


def verify(manifest: Manifest, samples: SampleFiles) -> Verdict:
    """Check each sample against the receipt of its download, or else against the manifest."""
    folders = {folder for paths in samples.values() for folder in paths[0].parents[:2]}
    received = {name: seen for folder in folders for name, seen in read_receipt(folder).items()}
    verdict = Verdict([], [], {}, sorted((manifest.hashes | received).keys() - samples.keys()))
    for name, paths in sorted(samples.items()):
        expected = received.get(name) or manifest.hashes.get(name)
        try:
            if digest(paths) == expected:
                verdict.by_hash.append(name)
                continue
            is_other_edition = check_shape(manifest, name, paths) == manifest.cropped.get(name)
        except (InputError, OSError) as error:
            verdict.faults[name] = str(error)
            continue
        if name in received:
            verdict.faults[name] = "altered since it was downloaded"
        elif expected and not is_other_edition:
            verdict.faults[name] = "altered: its hash is not the one on record"
        else:
            verdict.by_shape.append(name)
    return verdict


def check_shape(manifest: Manifest, name: str, paths: list[Path]) -> tuple[int, ...]:
    """Read a sample and return its shape, which must be one that was published."""
    shape = LAYOUTS[manifest.name].read(paths).shape
    published = manifest.shapes + ([manifest.cropped[name]] if name in manifest.cropped else [])
    if shape not in published:
        raise InputError(
            f"{name} is {describe_shape(shape)}, but it was published as "
            + " or ".join(map(describe_shape, published))
        )
    return shape
