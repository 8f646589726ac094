"""What the worker says of itself: its verdict, its log, its metrics, and the checks of `tlecast check`."""
