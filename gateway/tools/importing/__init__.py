"""Reference data from tables, as the messages that would load it."""
