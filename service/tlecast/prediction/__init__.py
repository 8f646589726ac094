"""Forces, tracks and their partials: where a satellite goes from a given state, and how a small change moves that."""
