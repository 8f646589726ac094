"""The `tlecast` command: thin wrappers around the library, the worker and the clients."""
