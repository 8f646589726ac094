"""The worker's read-only HTTP side."""
