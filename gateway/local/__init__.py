"""Local brokers, the simulated day and the demo."""
