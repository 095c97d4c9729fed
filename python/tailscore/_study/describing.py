"""Showing how a study reads its sources, and stating its guesses as options. Nothing is scored.

A `Suite` holds one study for each variable. `Written` is a mapping of options as the user wrote
them, in a study file or as keywords.
"""

import functools
from collections.abc import Callable

from tailscore._data.describe.summary import PairingDescription
from tailscore._study.listener import Listener
from tailscore._study.opening import OpenStudy, open_study
from tailscore._study.suite import Suite, run_each
from tailscore._study.written import Written, checked

# Takes the name of a variable, or None if the study has none, and its description.
Show = Callable[[str | None, PairingDescription], object]


def as_text(variable: str | None, described: PairingDescription) -> str:
    return str(described) if variable is None else f"variable {variable}\n{described}\n"


def describe(suite: Suite, listener: Listener, show: Show, output: str | None = None) -> Written:
    """Show each variable's description, and return the study's options with its guesses stated.

    The description is shown first, so that it appears even if the join then fails. Each table is
    then read in full, to count the matches and to give the warnings that depend on its values.
    `output` is a file that the caller will write, which must not be one of the inputs.
    """

    def finish(study: OpenStudy, _: object) -> PairingDescription:
        uses = dict.fromkeys(study.areas.labels, "defines an area")
        uses |= dict.fromkeys(study.options.split_by, "has its own percentiles")
        described = study.paired.described.with_lookups(study.paired.lookups, uses)
        show(study.options.variable, described.with_patterns(study.files.patterns()))
        if study.paired.kind == "table":
            for _chunk in study.paired.chunks():
                pass
        return described

    # Nothing is compared, so the systems need not have the same cases.
    opening = functools.partial(open_study, outputs=[output], own_cases=True)
    found = run_each(suite, listener, opening, reductions=lambda _: [], finish=finish)
    if None in found:  # The study names no variables.
        return _with_guesses(suite.written, found[None], suite.written)
    variables = suite.written["variables"].items()
    return suite.written | {
        "variables": {
            name: _with_guesses(own, found[name], suite.written | own) for name, own in variables
        }
    }


def _with_guesses(options: Written, described: PairingDescription, in_force: Written) -> Written:
    """Add the guesses that no option `in_force` has settled. Renames add to those given."""
    guesses = checked(described.options())
    return options | {
        name: value for name, value in guesses.items() if name == "rename" or name not in in_force
    }
