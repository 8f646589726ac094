"""The gate: a state that lies where it was expected is answered at once, and any other waits for the estimator."""
