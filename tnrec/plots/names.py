"""Make the name of a file or a sensor fit to be drawn."""

from ..support.rendering import escape_terminal

_LONGEST_NAME = 48  # letters


def printable(name: str) -> str:
    """On one short line, and without undecoded bytes, which Matplotlib refuses."""
    name = escape_terminal(name).encode(errors="replace").decode()
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}"
