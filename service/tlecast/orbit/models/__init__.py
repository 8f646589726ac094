"""The models that a TLE is flown with: SGP4, SGP8 and SGP."""

MODELS = ("sgp4", "sgp8", "sgp")
