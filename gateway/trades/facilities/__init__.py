"""What each facility asks of a trade, beyond the checks that all share."""
