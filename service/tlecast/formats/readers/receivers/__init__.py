"""The logs of GNSS receivers."""
