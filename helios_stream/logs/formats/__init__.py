"""Lines to their fields, as text. `parser.py` chooses among the folders."""
