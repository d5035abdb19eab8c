"""The release. It stands apart from `__init__.py`, so that asking for it imports no layer."""

__version__ = "1.2.0.dev0"
