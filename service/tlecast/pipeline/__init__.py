"""States in, messages out. No sockets, files or clock: the worker and offline replay share it."""
