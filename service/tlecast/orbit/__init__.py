"""Time, frames, elements, propagation models and TLE text."""
