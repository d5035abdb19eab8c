"""One file for each command, named after it and listed in `cli/main.py`."""
