"""Newton's method and least squares. Nothing here knows of orbits."""
