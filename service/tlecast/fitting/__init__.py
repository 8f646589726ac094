"""Many states to one TLE, by differential correction."""
