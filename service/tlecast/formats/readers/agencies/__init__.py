"""The orbit files that space agencies and geodetic services publish."""
