"""Cases as flat arrays in memory, for `murphy` and `diagnose`, which need more than totals."""
