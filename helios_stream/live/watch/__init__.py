"""The watch engine: signals in, incidents out. Start at engine.py.

Under it, entities.py keeps a partition's entities, entity.py says when an entity is judged and stored, and
live_watch.py does that.
"""
