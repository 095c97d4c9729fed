"""Scores, regions and arrays as JSON, for the files that outlive a process."""
