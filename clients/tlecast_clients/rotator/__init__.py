"""Following a satellite with a rotator, through Hamlib's rotctld."""
