"""Files that people write: JSON Lines, FIX logs, CSV and xlsx."""
