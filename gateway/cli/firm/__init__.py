"""The commands for firms."""
