"""Wire types, decoding and reason codes."""
