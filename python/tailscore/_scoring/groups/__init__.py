"""Labels as numbers, and totals for each group and time."""
