"""Text, Parquet and workbooks as typed columns."""
