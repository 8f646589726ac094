"""The files that flight-dynamics tools write."""
