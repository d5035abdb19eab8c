"""What any running worker does: windows, watches, notices and metrics. It knows no broker.

The code that feeds it from a log must provide:

- the settings, the clock and the metrics (services.py)
- a journal for each engine, which holds its input of counts or signals (journal.py)
- a changelog for each engine, which holds its state and takes its results (changelog.py)
- an outbox for each receiver, which holds the results that are still to be sent (notify/outbox.py)
"""
