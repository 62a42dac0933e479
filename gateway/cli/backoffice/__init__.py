"""The commands for the back office and for audit."""
