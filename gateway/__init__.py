"""Pre-trade limit and price-band gateway. The public surface is listed in docs/python.md."""
