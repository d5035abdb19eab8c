"""A running worker's logic, whatever feeds it: windows, watches, notices and metrics. It knows no broker.

What feeds it hands in the settings and the clock (services.py), the messages of counts and signals
(journal.py), a place for its state and results (changelog.py), and each receiver's outbox (notify/outbox.py).
"""
