"""The gate: it holds a state that contradicts an established orbit, and says what would make it fit."""
