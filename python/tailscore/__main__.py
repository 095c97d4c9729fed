"""`python -m tailscore` is the `tailscore` command."""

from tailscore._cli import main

if __name__ == "__main__":
    main(prog_name="tailscore")
