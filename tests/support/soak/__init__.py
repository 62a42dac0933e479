"""A scripted day under faults or an upgrade, and the check of every decision."""
