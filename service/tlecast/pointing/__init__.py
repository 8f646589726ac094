"""What a station sees: look angles, passes, and the choice of a TLE."""
