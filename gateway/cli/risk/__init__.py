"""The commands for risk desks."""
