"""Running the command as a user would, in this process."""

import json
import shlex

from click.testing import CliRunner

from tailscore._cli import main


def invoke(*parts, stdin=None):
    """Text is split as a shell would split it; a path is one argument."""
    arguments = [
        word for part in parts for word in (shlex.split(part) if type(part) is str else [str(part)])
    ]
    return CliRunner().invoke(main, arguments, input=stdin, catch_exceptions=False)


def succeed(*parts, stdin=None):
    result = invoke(*parts, stdin=stdin)
    assert result.exit_code == 0, result.stderr
    return result


def _refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


def records(*parts, stdin=None):
    result = succeed(*parts, "--format json", stdin=stdin)
    return json.loads(result.stdout, parse_constant=_refuse_constant)


def means(*parts, stdin=None):
    return [record["mean"] for record in records(*parts, stdin=stdin)]


def failure(*parts, stdin=None):
    """The message of a refusal, which must be short and leave standard output empty."""
    result = invoke(*parts, stdin=stdin)
    assert result.exit_code in (1, 2), result.stdout
    assert result.stdout == ""
    assert len(result.stderr.splitlines()) <= 8, result.stderr
    return result.stderr
