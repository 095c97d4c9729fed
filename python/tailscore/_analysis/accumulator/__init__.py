"""Running totals of a score, and the file that keeps them."""
