"""The service on Kafka: topics, the shard loop and checkpoints."""
