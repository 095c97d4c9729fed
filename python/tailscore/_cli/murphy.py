"""`tailscore murphy`."""

import click


@click.command("murphy")
def command() -> None:
    pass
