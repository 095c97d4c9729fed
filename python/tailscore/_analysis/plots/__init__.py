"""Pictures of plain arrays and names. matplotlib is imported only when one is drawn."""
