"""What the estimator makes of an operator's table: its burns, its drag, its bad rows and its bound."""
