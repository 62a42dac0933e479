"""The commands for the operator."""
