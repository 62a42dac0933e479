"""A Clearing Member with 150 clients and 5,000 trades, and a console for each role."""
