"""Statistics, the result with its verdict, and its tables, plots and files."""
