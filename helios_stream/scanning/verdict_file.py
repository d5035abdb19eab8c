"""Verdicts in a JSON file, for `scan`."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import orjson

from helios_stream.analysis.verdicts import Verdict
from helios_stream.errors import HeliosError, SettingsError, check_version

VERSION = 1
DEFAULT_PATH = Path("helios-verdicts.json")


class VerdictFile:
    """Without a path it is `helios-verdicts.json`, which need not exist. Raises HeliosError."""

    def __init__(self, path: Path | None) -> None:
        self.path, self._must_exist = path or DEFAULT_PATH, path is not None

    def all(self) -> list[Verdict]:
        if self._must_exist and not self.path.exists():
            raise SettingsError(
                f"There is no file {self.path}. Check --verdicts, or add one with `helios verdict`."
            )
        return self._read()

    def put(self, *verdicts: Verdict) -> None:
        with self._changing() as stored:
            stored |= {verdict.id: verdict for verdict in verdicts}

    def remove(self, verdict_id: str) -> None:
        with self._changing() as verdicts:
            verdicts.pop(verdict_id, None)

    def _read(self) -> list[Verdict]:
        try:
            stored = orjson.loads(self.path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
            check_version(stored["version"], VERSION, f"The file {self.path}")
            return [Verdict.from_dict(fields) for fields in stored["verdicts"]]
        except FileNotFoundError:
            return []
        except OSError as error:
            raise HeliosError(f"Cannot read {self.path}: {error.strerror}.") from None
        except (ValueError, KeyError, TypeError, SettingsError) as error:
            raise SettingsError(
                f"{self.path} is not a file of verdicts ({error}). Mend it or move it."
            ) from None

    @contextmanager
    def _changing(self) -> Iterator[dict[str, Verdict]]:
        """Writers take turns, and a reader sees the old file or the new one, whole."""
        try:
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                fcntl.flock(folder, fcntl.LOCK_EX)
                verdicts = {verdict.id: verdict for verdict in self._read()}
                yield verdicts
                stored = {
                    "version": VERSION,
                    "verdicts": [verdict.to_dict() for verdict in verdicts.values()],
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
