"""Read and write files a window at a time, without ever holding the whole."""

from .memory import InMemory
from .modules import NotInWindows
from .opening import open_large
from .writing import LargeOutput, prepare_large

__all__ = ["InMemory", "LargeOutput", "NotInWindows", "open_large", "prepare_large"]
