"""Reading the manual's pages, and running their examples."""

import doctest
import io
import re
import textwrap
from contextlib import redirect_stdout
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

FENCE = re.compile(
    r"^(?P<skip> *<!-- not run -->\n)?"
    r"(?P<indent> *)```(?P<language>\w*).*\n(?P<code>(?:.*\n)*?)(?P=indent)```$",
    re.MULTILINE,
)
OUTPUT = re.compile(r"\s*```text\n(.*?)```", re.DOTALL)


def run_examples(page):
    """Run a page's Python blocks in order, and return the names that they define.

    A block written with >>> is a doctest. A `text` block straight after another is its output.
    """
    text = page.read_text(encoding="utf-8")
    names = {"__name__": "__page__"}
    for block in FENCE.finditer(text):
        if block["language"] not in ("python", "py", "pycon") or block["skip"]:
            continue
        code, line = textwrap.dedent(block["code"]), text.count("\n", 0, block.start("code"))
        if re.search(r"^>>> ", code, re.MULTILINE):
            session = doctest.DocTestParser().get_doctest(code, {}, page.name, str(page), line)
            session.globs = names
            runner, report = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
            outcome = runner.run(session, out=report.append, clear_globs=False)
            assert not outcome.failed, "".join(report)
        else:
            # The blank lines make a traceback give the page's own line numbers.
            with redirect_stdout(io.StringIO()) as output:
                exec(compile("\n" * line + code, str(page), "exec"), names)
            if shown := OUTPUT.match(text, block.end()):
                printed = output.getvalue()
                assert printed.split() == shown[1].split(), f"{page}:{line} prints\n{printed}"
    return names


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))
