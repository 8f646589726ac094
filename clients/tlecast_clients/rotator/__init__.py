"""Following satellites with a rotator and a radio, through Hamlib's rotctld and rigctld."""
