"""Makes matplotlib figures for the report and for the command's image files.

They are made without pyplot, so they need no display and leave the user's figures alone.
"""

import contextlib
import io
import re
import warnings
from collections.abc import Callable, Iterator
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


def as_svg(draw: Callable[[Any], object], size: tuple[float, float]) -> bytes:
    """Call `draw` with a new Axes, and return the picture as SVG."""
    # matplotlib warns of glyphs that its fonts lack, though here it only measures them.
    with new_figure(size) as figure, warnings.catch_warnings(action="ignore"):
        draw(figure.subplots())
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(file := io.BytesIO(), format="svg", metadata=blank, bbox_inches="tight")
    svg = file.getvalue()
    # One control character from a label would make the whole picture invalid XML.
    return re.sub(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", b"", svg[svg.index(b"<svg") :])
