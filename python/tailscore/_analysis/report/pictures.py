"""Makes matplotlib figures for the command's image files.

They are made without pyplot, so they need no display and leave the user's figures alone.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from tailscore._base.extras import require

# How many systems get a picture of their difference from the reference.
MOST_BANDS = 12
_STYLE = {
    # Text stays text, so the reader's own fonts draw labels in any script.
    "svg.fonttype": "none",
    "svg.hashsalt": "tailscore",
    "text.usetex": False,
}


@contextlib.contextmanager
def new_figure(size: tuple[float, float]) -> Iterator[Any]:
    """Yield an empty figure of `size` inches. Save it inside the context, which sets its style."""
    with require("matplotlib", "plot").rc_context(_STYLE):
        yield require("matplotlib.figure", "plot").Figure(size, layout="constrained")
