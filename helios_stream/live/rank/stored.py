"""What the rank engine keeps in its changelog.

checkpoint              the progress
history/NAME            an entry of the alerts' history
parked/START/NUMBER     the cells of a window that has been open for long, as a message of counts
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from helios_stream.live.changelog import CHECKPOINT, Changelog, Entry
from helios_stream.live.state.progress import Progress
from helios_stream.settings import Settings

_HISTORY, _PARKED = "history/", "parked/"


@dataclass
class State:
    checkpoint: Progress | None = None
    history: dict[str, bytes] = field(default_factory=dict)
    parked: list[bytes] = field(default_factory=list)


def read_state(changelog: Changelog, settings: Settings) -> State:
    """Raises HeliosError if the state is from a newer version, and SettingsError if from other settings."""
    entries: dict[str, bytes] = {}
    for key, value in changelog.entries():
        if value is None:
            entries.pop(key, None)
        else:
            entries[key] = value
    if CHECKPOINT not in entries:
        return State()
    checkpoint = Progress.decode(entries[CHECKPOINT], f"The checkpoint in {changelog.name}")
    checkpoint.check(settings)
    return State(
        checkpoint,
        {key.removeprefix(_HISTORY): value for key, value in entries.items() if key.startswith(_HISTORY)},
        [value for key, value in entries.items() if key.startswith(_PARKED)],
    )


def history_entries(changes: Mapping[str, bytes | None]) -> Iterator[Entry]:
    return (Entry(_HISTORY + name, value) for name, value in changes.items())


def parked_entries(start: int, values: Sequence[bytes], replaced: int) -> Iterator[Entry]:
    """Write a window's parked cells, and delete what is left of the entries that held them before."""
    for number in range(max(len(values), replaced)):
        yield Entry(f"{_PARKED}{start}/{number}", values[number] if number < len(values) else None)
