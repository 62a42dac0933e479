"""What is served over HTTP: metrics, health, the live page and the console."""
