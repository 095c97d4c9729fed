"""What the tests share: oracles, the catalogue of scores, and running the command."""
