"""Lines to their fields, as text. A format is a row in `text/formats.py` or `json/formats.py`."""
