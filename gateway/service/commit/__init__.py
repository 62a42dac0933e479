"""A shard's work as one transaction, and its state read back from those."""
