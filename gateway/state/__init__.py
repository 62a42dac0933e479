"""What the engine remembers, what falls due, and what outdates a cache."""
