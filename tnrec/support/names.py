"""Names of columns and series: their plain forms, and the series that a given one stands for."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from ..errors import InputError
from .wording import quote, some


def folded(text: str) -> str:
    """Text without differences of Unicode form, letter case, spacing and invisible characters."""
    text = unicodedata.normalize("NFKC", text.casefold())
    return " ".join("".join(each for each in text if unicodedata.category(each) != "Cf").split())


def in_words(name: str) -> str:
    """A name in lower-case words: `StationID (-)` is `station id`."""
    return " ".join(re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=I[Dd]\b)", " ", name))))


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
