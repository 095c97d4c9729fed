"""Naming options in messages, as the user would write them.

The library and the command line share their messages, but one spells an option `lead_unit='h'` and
the other as a flag with hyphens. So a message calls `option("lead_unit", "h")`, and the current
*speller* writes it. Python's spelling is the default, and `spelling_options` puts another in its
place.
"""

import contextlib
from collections.abc import Callable, Iterator

from tailscore._base.warn import DataWarning

Speller = Callable[[str, object], str]


def as_keyword(name: str, value: object) -> str:
    """An option, and perhaps a value, as they are written in Python."""
    return f"{name}={'' if value is None else repr(value)}"


# A stack, whose last speller is in use. All threads share it, since files are read on several.
_spellers: list[Speller] = [as_keyword]


class OptionError(ValueError):
    """Options that cannot be used together, or one that is missing. The command adds its usage."""


def option(name: str, value: object = None) -> str:
    """An option, given by its name in Python, as the user would write it."""
    return _spellers[-1](name, value)


def advise(code: str, name: str, value: object = None) -> str:
    """As `option`, for a message that recommends the option as the remedy for a problem.

    `code` names the problem, and stays the same when the message is reworded or moved. It is
    logged, and the tests follow the advice of every code to check that it gives the right answer.
    """
    import logging

    logging.getLogger("tailscore.advice").debug("%s: %s", code, name)
    return option(name, value)


def only_in_a_study(remedy: str, in_python: str = "") -> str:
    """Choose between two remedies, where the first needs options that only a study has.

    `remedy` is for the command and for `ts.Study`, which both set a speller. `in_python` is for
    plain functions such as `ts.pair`, which do not.
    """
    return remedy if len(_spellers) > 1 else in_python


def current_speller() -> Speller:
    return _spellers[-1]


@contextlib.contextmanager
def spelling_options(speller: Speller) -> Iterator[None]:
    """Write options with `speller` until the context ends."""
    _spellers.append(speller)
    try:
        yield
    finally:
        _spellers.pop()


@contextlib.contextmanager
def naming(variable: str | None) -> Iterator[None]:
    """Put the name of a variable into any error about its options or its data."""
    try:
        yield
    except (ValueError, OSError, DataWarning) as error:
        if variable is None:
            raise
        kind = next(
            k for k in (OptionError, DataWarning, ValueError, OSError) if isinstance(error, k)
        )
        raise kind(f"the variable {variable}: {error}") from error
