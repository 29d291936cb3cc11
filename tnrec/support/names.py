"""Find the series that a name, given for one of them, stands for."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from ..errors import InputError
from .wording import quote, some


def items_named(
    name: str, names: Sequence[str], attributes: Sequence[Mapping[str, Any]], argument: str
) -> list[int]:
    """The positions of the series that have this name, or else this `long_name` or number.

    In a table, `long_name` is the name of the column, which holds several series if the table is
    long. Numbers count from 1: they are those of the attribute `column`, or else of the series.
    """
    described = attributes if len(attributes) >= len(names) else [{}] * len(names)
    long_names = [str(each.get("long_name", "")) for each in described]
    numbers = [str(each.get("column", at)) for at, each in enumerate(described, 1)]
    for labels in (names, long_names, numbers):
        if found := [at for at, label in enumerate(labels) if label.strip() == name.strip()]:
            return found
    known = {each.casefold(): each for each in (*long_names, *names) if each}
    near = [known[each] for each in get_close_matches(name.casefold(), known)]
    advice = f"choose from {some(list(map(quote, known.values())) or numbers)}"
    if near:
        advice = f"did you mean {' or '.join(map(quote, near))}?"
    elif not (known or numbers):
        advice = "the data has no named series, so give one value for all of it"
    raise InputError(f"`{argument}` names {quote(name)}, which is no series of readings; {advice}")
