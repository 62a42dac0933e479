"""The controls that look at positions, and the steps of a margin limit."""
