"""What is measured once, on a sample, so that the blocks of a large job agree."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True)
class Settled:
    """Values by name, as JSON can hold them. A solve notes its own, unless they are `binding`."""

    values: dict[str, Any] = field(default_factory=dict)
    binding: bool = False

    def take(self, name: str, measure: Callable[[], Value]) -> Value:
        """The binding value if there is one, or else what `measure` gives."""
        if (value := self.get(name)) is None:
            value = measure()
            self.note(name, value)
        settled: Value = value
        return settled

    def get(self, name: str) -> Any:
        """The binding value, or `None`."""
        return self.values.get(name) if self.binding else None

    def note(self, name: str, value: object) -> None:
        if not self.binding:
            self.values[name] = value
