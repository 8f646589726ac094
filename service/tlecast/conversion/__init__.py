"""One state to one TLE: the initial guess, the default method and the papers' methods."""
