"""An earlier revision of tnrec, unpacked from git, to be timed beside the current code."""

import subprocess
import sys
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from .runs import Solver, SolverOutput

_CHECKOUT = Path(__file__).parents[1]
_PACKAGED_INSIDE = ("cli", "experiments", "data_manifests")  # as the wheel has them


class ReleaseError(Exception):
    """The revision cannot be unpacked or imported."""


@dataclass(frozen=True)
class Release:
    """A `folder` with the package, and an import finder that loads tnrec only from there."""

    folder: Path

    def run(self, solver: Solver, *arrays: Any) -> SolverOutput:
        """Call `solver` with this release as tnrec, in a process that has imported no other."""
        if self not in sys.meta_path:
            if "tnrec" in sys.modules:
                raise ReleaseError("tnrec is imported already; a release needs its own process")
            sys.meta_path.insert(0, self)
        return solver(*arrays)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        """Refuse a module that the release lacks, which an editable install would supply."""
        if name.partition(".")[0] != "tnrec":
            return None
        if spec := PathFinder.find_spec(name, path or [str(self.folder)]):
            return spec
        raise ModuleNotFoundError(f"the release has no module {name}", name=name)


@contextmanager
def unpacked(revision: str) -> Iterator[Release]:
    """Any revision that git knows in this checkout, in a temporary folder."""
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        with zipfile.ZipFile(_archive(revision, folder / "release.zip")) as archive:
            archive.extractall(folder)
        for name in _PACKAGED_INSIDE:
            (folder / name).rename(folder / "tnrec" / name)
        yield Release(folder)


def unpack_option(context: click.Context, _: object, revision: str | None) -> Release | None:
    """The callback of `--release`. The folder lasts as long as the command."""
    try:
        return context.with_resource(unpacked(revision)) if revision else None
    except ReleaseError as error:
        raise click.BadParameter(str(error)) from None


def _archive(revision: str, target: Path) -> Path:
    command = ["git", "archive", f"--output={target}", "--end-of-options", revision]
    try:
        subprocess.run(
            [*command, "tnrec", *_PACKAGED_INSIDE], cwd=_CHECKOUT, check=True, capture_output=True
        )
    except FileNotFoundError:
        raise ReleaseError("an earlier release is unpacked by git; install it") from None
    except subprocess.CalledProcessError as error:
        raise ReleaseError(
            f"git cannot unpack {revision!r} ({error.stderr.decode().strip()}); "
            "name a commit or a tag, in a clone that has the project's history"
        ) from None
    return target
