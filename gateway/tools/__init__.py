"""What works beside the service: audit, imports, reports, calculators and local brokers."""
