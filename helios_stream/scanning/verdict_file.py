"""Verdicts, and the triage of incidents, in a JSON file, for `scan`."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import orjson

from helios_stream.analysis.incidents.triage import Triage
from helios_stream.analysis.verdicts import Verdict
from helios_stream.errors import HeliosError, SettingsError, check_version

VERSION = 1
DEFAULT_PATH = Path("helios-verdicts.json")


class _Stored(NamedTuple):
    verdicts: dict[str, Verdict]
    triage: dict[str, Triage]


class VerdictFile:
    """Without a path it is `helios-verdicts.json`, which need not exist. Raises HeliosError."""

    def __init__(self, path: Path | None) -> None:
        self.path, self._must_exist = path or DEFAULT_PATH, path is not None

    def all(self) -> list[Verdict]:
        if self._must_exist and not self.path.exists():
            raise SettingsError(
                f"There is no file {self.path}. Check --verdicts, or add one with `helios verdict`."
            )
        return list(self._read().verdicts.values())

    def put(self, *verdicts: Verdict) -> None:
        with self._changing() as stored:
            stored.verdicts.update({verdict.id: verdict for verdict in verdicts})

    def remove(self, verdict_id: str) -> None:
        with self._changing() as stored:
            stored.verdicts.pop(verdict_id, None)

    def triage(self) -> list[Triage]:
        return list(self._read().triage.values())

    def set_triage(self, incident_id: str, triage: Triage | None) -> None:
        with self._changing() as stored:
            stored.triage.pop(incident_id, None)
            stored.triage.update({incident_id: triage} if triage else {})

    def _read(self) -> _Stored:
        try:
            stored = orjson.loads(self.path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
            check_version(stored["version"], VERSION, f"The file {self.path}")
            verdicts, triage = (
                map(Verdict.from_dict, stored["verdicts"]),
                map(Triage.from_dict, stored.get("triage", [])),
            )
            return _Stored({one.id: one for one in verdicts}, {one.incident: one for one in triage})
        except FileNotFoundError:
            return _Stored({}, {})
        except OSError as error:
            raise HeliosError(f"Cannot read {self.path}: {error.strerror}.") from None
        except (ValueError, KeyError, TypeError, SettingsError) as error:
            raise SettingsError(
                f"{self.path} is not a file of verdicts ({error}). Mend it or move it."
            ) from None

    @contextmanager
    def _changing(self) -> Iterator[_Stored]:
        """Writers take turns, and a reader sees the old file or the new one, whole."""
        try:
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                fcntl.flock(folder, fcntl.LOCK_EX)
                yield (held := self._read())
                stored = {
                    "version": VERSION,
                    "verdicts": [verdict.to_dict() for verdict in held.verdicts.values()],
                    **({"triage": [one.to_dict() for one in held.triage.values()]} if held.triage else {}),
                }
                draft = self.path.with_name(f".{self.path.name}.new")
                with draft.open("wb") as file:
                    file.write(orjson.dumps(stored, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE))
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(self.path)
            finally:
                os.close(folder)
        except OSError as error:
            raise HeliosError(f"Cannot write {self.path}: {error.strerror}.") from None
