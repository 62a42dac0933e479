"""A gateway on Kafka, driven from outside."""
