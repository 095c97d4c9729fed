"""Public names are kept forever, so none may come or go unseen."""

import difflib
import pkgutil
from pathlib import Path

import tailscore as ts
from public_api import describe


def test_the_api_is_as_pinned():
    pinned = Path(__file__).with_name("public_api.txt").read_text(encoding="utf-8").splitlines()
    changes = list(
        difflib.unified_diff(pinned, list(describe()), "pinned", "now", n=0, lineterm="")
    )
    assert not changes, "\n".join(
        [
            "The public API has changed. A line that is lost may break users' programs, and a new",
            "one must be kept for good. If you mean it, edit tests/public_api.txt.",
            *changes,
        ]
    )


def test_nothing_else_looks_public():
    modules = [module.name for module in pkgutil.iter_modules(ts.__path__)]
    visible = {name for name in [*vars(ts), *dir(ts), *modules] if not name.startswith("_")}
    assert visible == set(ts.__all__) - {"__version__"}
