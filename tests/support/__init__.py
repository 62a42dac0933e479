"""What the tests and `loadtest` share. It imports from neither."""
