"""What the backend of a file format offers. A whole file is one window.

Windows count the axes as `read` gives them: rows and columns, then depth, bands and time. A
*header* is a raster whose arrays are one value broadcast, so that it takes no memory.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, Self

from ..errors import InputError
from ..support.windows import Window, whole
from .options import ReadOptions
from .raster import Raster, as_header, cut


class NotInWindows(InputError):
    """A file can be read or written only as one window. The message says why, and what to use."""


class Reader(ABC):
    """An open file. If it was given a `room`, it can be pickled, and read from several threads."""

    @abstractmethod
    def header(self) -> Raster:
        """The header of what `read_all` gives."""

    @abstractmethod
    def read(self, window: Window) -> Raster:
        """The header, with the window's own `data`, `alpha` and `masked`."""

    def read_all(self) -> Raster:
        return self.read(whole(self.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.header().data.shape

    @property
    def order(self) -> tuple[int, ...]:
        """The axes from the slowest to the fastest. Windows are cheapest to read in that order."""
        return tuple(range(len(self.shape)))


@dataclass(frozen=True)
class InMemory(Reader):
    """The reader of a raster that is already decoded."""

    raster: Raster

    def header(self) -> Raster:
        return as_header(self.raster)

    def read(self, window: Window) -> Raster:
        return cut(self.raster, window)

    def read_all(self) -> Raster:
        return self.raster


class Writer(Protocol):
    """A file that is being written. It takes its own `windows`, or else the whole as one."""

    @property
    def is_parallel(self) -> bool:
        """Whether it can be pickled, and its windows written in any order from any process."""

    def windows(self, most_entries: float) -> list[Window]:
        """Cover the data, in the order in which to write. Each window has all the bands."""

    def write(self, window: Window, raster: Raster) -> None:
        """Write one window. The raster is like the header, but for its arrays."""


@dataclass(frozen=True)
class Destination:
    """Where a backend writes.

    Attributes
    ----------
    path
        The name that the output will have in the end.
    files
        The temporary files to write, in the order of `Backend.files`. Empty during `check`.
    room
        The bytes that the writer may hold. If it is `None`, the data comes as one window, and the
        raster given to `check` and `create` has its values. Otherwise that raster is a header.
    """

    path: Path
    files: tuple[Path, ...] = ()
    room: float | None = None

    @property
    def file(self) -> Path:
        return self.files[0]


@dataclass(frozen=True)
class Backend:
    """The functions that read and write one format.

    A raster that is to be written already has the axes and the type that the format's traits ask
    for. `open` and `check` raise `NotInWindows` if they are given a room and cannot work within
    it. They are then called again without one, provided that the whole fits in that room.

    Attributes
    ----------
    check
        Refuses what `create` could not write, and lists what it will lose.
    files
        The files that an output of this name consists of.
    sidecars
        Further files that must stand beside it, with their contents.
    members
        For a folder: the raster of each file in it, by name. Those are created in its place.
    as_displayed
        Gives a raster that was read from this format as the grey or RGB that a viewer shows, with
        notes on what changed. `None` if the values always are those colours.
    find_pixel_table
        Given a file and perhaps a variable, names the matrix that would be folded into a cube.
    """

    open: Callable[[Path, ReadOptions], Reader]
    create: Callable[[Raster, Destination], AbstractContextManager[Writer]]
    check: Callable[[Raster, Destination], list[str]] = lambda *_: []
    files: Callable[[Raster, Path], tuple[Path, ...]] = lambda _, path: (path,)
    sidecars: Callable[[Raster, Path], dict[Path, bytes]] = lambda *_: {}
    members: Callable[[Raster], dict[str, Raster]] | None = None
    as_displayed: Callable[[Raster], tuple[Raster, list[str]]] | None = None
    find_pixel_table: Callable[[Path, str | None], str | None] | None = None

    @classmethod
    def of_codec(
        cls,
        decode: Callable[[Path, ReadOptions], Raster],
        encode: Callable[[Raster, Path], None],
        check: Callable[[Raster, Path], list[str]] = lambda *_: [],
    ) -> Self:
        """The backend of a format that is decoded and encoded all at once, and held in memory."""

        def open_whole(path: Path, options: ReadOptions) -> Reader:
            require_one_window(options.room)
            return InMemory(decode(path, options))

        @contextmanager
        def create_whole(raster: Raster, destination: Destination) -> Iterator[Writer]:
            yield _OneWindow(raster.data.shape, destination.file, encode)

        def check_whole(raster: Raster, destination: Destination) -> list[str]:
            require_one_window(destination.room)
            return check(raster, destination.path)

        return cls(open_whole, create_whole, check_whole)


def require_one_window(room: float | None) -> None:
    """For a format that has no windows at all. The caller words the message."""
    if room is not None:
        raise NotInWindows


@dataclass(frozen=True)
class _OneWindow:
    shape: tuple[int, ...]
    file: Path
    encode: Callable[[Raster, Path], None]
    is_parallel = False

    def windows(self, most_entries: float) -> list[Window]:
        return [whole(self.shape)]

    def write(self, window: Window, raster: Raster) -> None:
        self.encode(raster, self.file)
