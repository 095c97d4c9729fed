"""Weights and partitions: where in the outcome range a score looks."""
