"""The files that flight-dynamics tools and agencies write."""
