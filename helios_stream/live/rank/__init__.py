"""The rank engine: partial counts in, records out. Start at engine.py."""
