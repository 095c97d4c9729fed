"""Reading the manual's pages, and running their examples."""

import doctest
import io
import re
import textwrap
from contextlib import redirect_stdout
from pathlib import Path

from support.command import invoke

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

FENCE = re.compile(
    r"^(?P<skip> *<!-- not run -->\n)?"
    r'(?P<indent> *)```(?P<language>\w*)(?: title="(?P<file>.+)")?.*\n'
    r"(?P<code>(?:.*\n)*?)(?P=indent)```$",
    re.MULTILINE,
)
OUTPUT = re.compile(r"\s*```text\n(.*?)```", re.DOTALL)
COMMAND = re.compile(
    r"^\$ (?P<command>(?:.*\\\n)*.*)\n"  # a line that ends with a backslash continues
    r"(?P<output>(?:(?!\$ ).*\n)*)"
    r"(?:\$ echo \$\?\n(?P<status>\d+)\n)?",
    re.MULTILINE,
)


def run_examples(page):
    """Run a page's examples in order, and return the names that its Python defines.

    A Python block written with >>> is a doctest, and a `text` block straight after any other is its
    output. A `console` block is a shell session. A block with title="NAME" is saved as that file.
    """
    text = page.read_text(encoding="utf-8")
    names = {"__name__": "__page__"}
    for block in FENCE.finditer(text):
        if block["skip"]:
            continue
        code, line = textwrap.dedent(block["code"]), text.count("\n", 0, block.start("code"))
        if block["file"]:
            Path(block["file"]).write_text(code, encoding="utf-8")
        elif block["language"] == "console":
            run_shell_session(code, f"{page}:{line}")
        elif block["language"] not in ("python", "py", "pycon"):
            continue
        elif re.search(r"^>>> ", code, re.MULTILINE):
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
                check_output(shown[1], output.getvalue(), f"{page}:{line}")
    return names


def run_shell_session(session, where):
    """Run each `$ tailscore` command, and check the output that is shown under it, if there is any.

    A command must succeed, unless `$ echo $?` follows it and shows its exit status.
    """
    steps = list(COMMAND.finditer(session))
    assert steps, f"{where} has no command"
    for step in steps:
        program, arguments = step["command"].replace("\\\n", " ").split(maxsplit=1)
        assert program == "tailscore", f"{where}: only tailscore can be run"
        result = invoke(arguments)
        assert result.exit_code == int(step["status"] or 0), f"{where} prints\n{result.output}"
        if step["output"].strip():
            check_output(step["output"], result.output, where)


def check_output(shown, printed, where):
    """Spacing may differ, and three dots in what is shown stand for anything that is left out."""
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    assert doctest.OutputChecker().check_output(shown, printed, flags), f"{where} prints\n{printed}"


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))
