"""The rule for an incident: deny its requests, limit their rate, or ban its clients. Start at choose.py."""

from helios_stream.errors import HeliosError


class UnfitError(HeliosError):
    """A remedy cannot be made. The message ends a sentence, as in "a ban is not possible, as ..."."""
