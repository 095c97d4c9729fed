"""Scores: what is integrated over each region."""
