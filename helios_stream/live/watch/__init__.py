"""The watch engine: signals in, incidents out. Start at engine.py.

Under it, entities.py keeps a partition's entities, entity.py decides when an entity is judged and stored, and
live_watch.py does the judging and storing.

A watch judges one entity's signals in steps of a few seconds. A step is settled once it is in the watch that
the changelog stores. After that, a late signal can no longer be put in its place in that step.
"""
