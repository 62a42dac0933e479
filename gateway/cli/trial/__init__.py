"""The commands for trying the gateway out."""
