"""Incidents: who is attacking, how, and whether it worked. Start at watch.py.

`signals.to_signals` reduces requests to a table that adds up in any order. A `Watch` takes one entity's
signals in time order, learns the site from them, and has each of `kinds/` judge them.
"""
