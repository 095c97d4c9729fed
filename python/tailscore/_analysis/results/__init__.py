"""What the analyses share: named systems scored into totals, and results as records and tables."""
