"""Conclusions from scores: comparisons, diagnoses, histories, plots and reports."""
