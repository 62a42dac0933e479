"""A day's reports (General Conditions 15.2, 15.3), built from the gateway's own outputs."""
