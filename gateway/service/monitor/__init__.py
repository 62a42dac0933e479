"""What a process knows about its own work, for metrics and the live page."""
