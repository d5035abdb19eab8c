"""How a worker takes over a partition and its state, for the rank and watch agents alike. Start at agent.py.

The group elects a holder. It fences the one before, restores its table from the changelog, and from then on
commits its results together with a checkpoint.
"""
