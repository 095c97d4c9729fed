"""What a column of text means: numbers, dates or names."""
