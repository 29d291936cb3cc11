"""Which formats go in windows.

Each has a module here, of the same name as its ordinary one, with

    open_reader(path, choices, room) -> Reader
    writing(header, *files, room) -> a context manager that gives a Writer
    check(header, path) -> list[str], if it may refuse or lose something
    check_room(header, room) -> list[str], if that depends on the room

`room` is the bytes that it may hold. A module sees and gives what its ordinary one does.
"""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from ...errors import InputError
from ..formats import Format

IN_WINDOWS = ".npy, .tif, .hdr (ENVI), .zarr, .nc or .mkv"


class NotInWindows(InputError):
    """A file can be read or written only as a whole. The message says why, and what to use."""


def module_for(kind: Format) -> ModuleType | None:
    """The module of a format, if there is one."""
    kind.load()  # it names a missing extra
    name = f"{__package__}.{kind.module.partition('.')[0]}"
    return import_module(name) if find_spec(name) else None
