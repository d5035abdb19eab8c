"""The watch agent: signals in, incidents out, for the entities of the partitions that this worker holds.

agent.py has the part on Kafka. Under it, entities.py takes turns among a partition's entities, and entity.py
says when one is judged, judged again and stored.
"""
