"""Entry intervals: one module per rulebook, and options."""
