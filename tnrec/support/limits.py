"""Upper limits on the input. They lie well above real use, and are checked before any work."""

from dataclasses import dataclass

from ..errors import InputError


@dataclass(frozen=True)
class Limit:
    """The largest allowed number of `what`, and the advice for exceeding it."""

    most: int
    what: str
    cure: str

    def check(self, count: int) -> None:
        if count > self.most:
            raise self.error(f"{count:,}")

    def error(self, count: str = "its") -> InputError:
        return InputError(f"{count} {self.what} are over the limit of {self.most:,}; {self.cure}")


_IN_PARTS = "restore it in parts"

ENTRIES = Limit(5 * 10**12, "entries", _IN_PARTS)
BLOCKS = Limit(2 * 10**6, "blocks", f"allow more memory for larger ones, or {_IN_PARTS}")
COLUMNS = Limit(100_000, "columns", "put the times down the rows, or save the matrix as .npy")
NESTING = Limit(100, "levels of nesting", "flatten it")
SHAPES = Limit(1000, "holes, scratches or lines of text", "ask for fewer")
OUTER_STEPS = Limit(10_000, "outer steps", "the paper takes at most ten")
LIST_ITEMS = Limit(1000, "values in one list", "split the experiment")
RUNS = Limit(10**6, "runs", "split the experiment")
