"""The account of a pairing: what was matched on, and what was left over on each side."""

from collections.abc import Sequence
from typing import NamedTuple

from tailscore._base.text import counted


class Matched(NamedTuple):
    on: Sequence[str]  # in words, such as "'station'" or "'time' + 'step'"
    paired: int  # cases
    forecasts_left: int  # cases that have no observation
    observations_left: int  # that no forecast met

    def __str__(self) -> str:
        return (
            f"Matched on {', '.join(self.on) or 'position'}: "
            f"{counted(self.paired, 'case')} paired; "
            f"{counted(self.forecasts_left, 'forecast')} and "
            f"{counted(self.observations_left, 'observation')} left over."
        )
