"""Files in and out: JSON Lines, tables and reports."""
