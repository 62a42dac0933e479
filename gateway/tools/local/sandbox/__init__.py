"""A made-up exchange on live topics, open at every hour. docs/demo.md describes it."""
