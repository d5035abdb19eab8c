"""The errors that a user can cause. Each message names the cause and the fix."""


class HeliosError(Exception):
    """The work cannot go on. Commands print the message and exit with 1."""


class SettingsError(HeliosError):
    """A setting or an argument is wrong. Commands print the message and exit with 2."""


class DrainStoppedError(HeliosError):
    """A worker was told to stop before its drain was done."""


def check_version(found: object, newest: int, what: str) -> None:
    """Refuse a stored format that this release does not know. It knows every version up to the `newest`."""
    if found not in range(1, newest + 1):
        raise HeliosError(
            f"{what} has format version {found!r}, and this Helios reads version {newest}. "
            "Upgrade Helios to the release that wrote it, or a later one."
        )
