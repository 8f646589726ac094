"""The orbit ahead: the numerical forecast with its calibration, and operators' tables."""
