"""Keeps a forked child, as in `multiprocessing`, from waiting for threads that it does not have.

A child inherits the thread pools of its parent but none of their threads, so work given to such a
pool never ends. The Rust core starts a new pool by itself. dask's pools are forgotten here, and it
then starts new ones. The pool of polars cannot be replaced, so using polars is an error.
"""

import contextlib
import os
import re
import sys
from pathlib import Path

_polars_has_run = False  # in this process
_polars_ran_in_parent = False


def before_using_polars() -> None:
    """Raise a RuntimeError if polars would hang in this process."""
    global _polars_has_run
    if _polars_ran_in_parent:
        raise RuntimeError(
            "tables cannot be read or paired in a process that was forked after its parent had "
            "used "
            'polars, which would hang. Start processes with multiprocessing.get_context("spawn").'
        )
    _polars_has_run = True


def _before_fork() -> None:
    """Notice if the application itself has used polars. Only Linux lists a process's threads."""
    global _polars_has_run
    if "polars" in sys.modules and not _polars_has_run:
        for name in Path("/proc/self/task").glob("*/comm"):
            with contextlib.suppress(OSError):  # The thread has just ended.
                _polars_has_run |= bool(re.fullmatch(rb"polars-\d+\n", name.read_bytes()))


def _in_child() -> None:
    global _polars_ran_in_parent
    _polars_ran_in_parent = _polars_has_run
    if scheduler := sys.modules.get("dask.threaded"):
        vars(scheduler)["default_pool"] = None
        vars(scheduler).get("pools", {}).clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)
