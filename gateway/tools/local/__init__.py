"""Local brokers, the simulated day, the demo and the sandbox."""
