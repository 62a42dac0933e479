"""The limits that are set, and those of them that bind a firm."""
