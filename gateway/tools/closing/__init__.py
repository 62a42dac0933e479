"""Pure functions for the end of the day: settlement prices, mistrades, cross requests."""
