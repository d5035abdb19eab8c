"""The watch agent: it runs a watch engine for each partition of the signals topic that the worker holds."""
