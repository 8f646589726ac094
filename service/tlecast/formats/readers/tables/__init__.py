"""States in delimited text and in JSON."""
