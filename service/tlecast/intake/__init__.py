"""The checks on a sender's message, on a table's columns, and on each field."""
