"""The live service: sockets, store, refinement processes and HTTP around the pipeline."""
