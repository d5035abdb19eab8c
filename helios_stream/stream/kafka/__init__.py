"""Talking to Kafka: clients, topics, readers and transactions. Nothing here knows of the agents."""
