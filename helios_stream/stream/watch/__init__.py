"""The watch agent: signals in, incidents out, for the entities of the partitions that this worker holds.

agent.py has the part on Kafka. Under it, entities.py keeps a partition's entities, entity.py says when one is
judged and stored, and live_watch.py does it.
"""
