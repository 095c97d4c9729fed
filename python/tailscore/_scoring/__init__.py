"""Scores and regions, and the running of the Rust core on arrays that already line up."""
