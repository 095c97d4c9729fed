"""How a message finds the file and the line from which a case was read."""

from typing import Protocol


class Place(Protocol):
    def __call__(self, case: int, of: str = "", /) -> str:
        """The file and line of a case. `of` may name a system, "observations" or "weights"."""
