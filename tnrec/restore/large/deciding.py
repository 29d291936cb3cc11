"""Decide whether a file is restored in blocks. A small one must not pay for the question."""

import math
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import InputError, TooLargeError
from ...io.registry import format_of
from ...support.memory import CROP, free_memory
from ..settings import RestoreSettings

if TYPE_CHECKING:
    from ...io.backend import Reader

_BULKY = 100e6  # bytes of a file whose header is worth a look before it is read


def reader_for_blocks(source: Path, request: RestoreSettings) -> "Reader | None":
    """The open file, if blocks are asked for or its header shows that they are needed."""
    if request.memory or request.scheduler:
        return _if_several_blocks(source, request)
    if not (request.method.is_local and _is_bulky(source)):
        return None

    from ...io.reading import open_file
    from ..source import choices_of
    from .opening import open_reader

    with suppress(InputError):  # an ordinary read says best what is wrong
        shape = open_file(source, choices_of(request, room=_BULKY)).shape
        if math.prod(shape) * request.bytes_per_entry > free_memory():
            return open_reader(source, request)
    return None


def reader_if_too_large(source: Path, request: RestoreSettings, error: TooLargeError) -> "Reader":
    """The open file, which could not be restored whole, if the method is one for blocks."""
    from .opening import open_reader

    if format_of(source).table:
        raise error
    if not request.method.is_local:
        cure = (
            f"{request.method.name} is a model of the whole data: --memory SIZE runs it in blocks, "
            "which changes the model. --method auto needs no flag."
        )
        raise TooLargeError(f"{str(error).removesuffix(CROP).rstrip('. ')}. {cure}") from error
    return open_reader(source, request)


def _if_several_blocks(source: Path, request: RestoreSettings) -> "Reader | None":
    """A single block is better solved whole, unless it is to be solved elsewhere."""
    from ...blocks.grid import is_one_block
    from ...io.backend import NotInWindows
    from .opening import open_reader

    try:
        reader = open_reader(source, request)
    except NotInWindows:
        # A table has at most an entry for every two bytes.
        is_table = format_of(source).table and not request.scheduler
        if is_table and is_one_block(source.stat().st_size // 2, request.method, request.memory):
            return None
        raise
    is_small = is_one_block(math.prod(reader.shape), request.method, request.memory)
    return None if is_small and not request.scheduler else reader


def _is_bulky(source: Path) -> bool:
    with suppress(OSError):
        return source.stat().st_size > _BULKY or format_of(source).store
    return False
