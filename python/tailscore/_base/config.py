"""Public settings for the whole process: the number of threads and the CPU's instruction set.

Importing this module applies TAILSCORE_NUM_THREADS and TAILSCORE_SIMD from the environment.
"""

import os
import sys
from collections.abc import Callable

import numpy as np

from tailscore import _core
from tailscore._base import forking as forking  # It must watch for forks from the start.

_MOST_THREADS = 1024


def set_num_threads(n: int) -> None:
    """Use `n` threads for large inputs. Results are the same bits for any `n`.

    The default is the environment variable ``TAILSCORE_NUM_THREADS`` or else every core that
    the process may use.

    Parameters
    ----------
    n
        From 1 to 1024. It holds for the whole process.

    Examples
    --------
    >>> import tailscore as ts
    >>> before = ts.get_num_threads()
    >>> ts.set_num_threads(1)
    >>> ts.get_num_threads()
    1
    >>> ts.set_num_threads(before)
    """
    if isinstance(n, bool) or not isinstance(n, int | np.integer):
        raise TypeError(f"the number of threads must be an integer, got {n!r}")
    if not 1 <= n <= _MOST_THREADS:
        raise ValueError(f"the number of threads must be from 1 to {_MOST_THREADS}, got {n}")
    _core.set_num_threads(int(n))


def get_num_threads() -> int:
    """The number of threads used for large inputs.

    Examples
    --------
    >>> import tailscore as ts
    >>> ts.get_num_threads() >= 1
    True
    """
    return _core.get_num_threads()


def show_config() -> None:
    """Print the versions, the number of threads and the instruction set in use.

    The environment variable ``TAILSCORE_SIMD`` forces a lower instruction set.

    Examples
    --------
    >>> import tailscore as ts
    >>> ts.show_config()  # doctest: +ELLIPSIS
    tailscore ...
    Python ...
    threads: ...
    instruction set: ...
    """
    available = ", ".join(_core.instruction_sets())
    print(f"tailscore {_core.__version__}")
    print(f"Python {sys.version.split()[0]} on {sys.platform}, numpy {np.__version__}")
    print(f"threads: {get_num_threads()}")
    print(f"instruction set: {_core.instruction_set()} (available: {available})")


def _apply_environment() -> None:
    settings: dict[str, Callable[[str], None]] = {
        "TAILSCORE_NUM_THREADS": lambda text: set_num_threads(int(text)),
        "TAILSCORE_SIMD": lambda text: _core.use_instruction_set(text.lower()),
    }
    for variable, apply in settings.items():
        if text := os.environ.get(variable, "").strip():
            try:
                apply(text)
            except ValueError as error:
                raise ValueError(f"{variable}={text}: {error}") from None


_apply_environment()
