"""Lines to their fields, as text. A format is a row in `text_formats.py` or `json_formats.py`."""
