"""What the market feed says, and the guard that it passes."""
