"""Posts what a risk desk should hear of, from its record to a chat tool."""
