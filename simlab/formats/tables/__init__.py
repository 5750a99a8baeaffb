"""Reading and writing of delimited text tables, such as CSV files."""
