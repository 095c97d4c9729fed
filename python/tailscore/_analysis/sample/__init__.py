"""Cases as flat arrays in memory, for the analyses that need more than totals."""
