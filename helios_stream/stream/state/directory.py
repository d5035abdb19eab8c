"""A worker's own directory: its lock, its name, the brokers that it knows, and its version."""

import fcntl
import hashlib
import socket
import uuid
from contextlib import suppress
from pathlib import Path

import orjson

from helios_stream.errors import HeliosError, check_version
from helios_stream.live.table import unwritable
from helios_stream.stream.kafka.brokers import KnownBrokers

VERSION = 1


class StateDirectory:
    """Holds the directory until it is closed or the process ends. Raises HeliosError if it cannot."""

    def __init__(self, path: Path) -> None:
        self.table, self.signal_tables = path / "rocksdb", path / "watch"
        self._brokers = path / "brokers.json"
        self._remembered: KnownBrokers | None = None
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = (path / "lock").open("ab")
        except OSError as error:
            raise unwritable(path, error.strerror) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            identity = _identity(path / "helios.json")
        except BlockingIOError:
            self.close()
            raise HeliosError(f"Another worker is using {path}. Give each its own --state-dir.") from None
        except OSError as error:
            self.close()
            raise unwritable(path, error.strerror) from None
        # A restart keeps the name, so it settles its last transaction at once. A copy gets another.
        where = f"{identity} {socket.gethostname()} {path.resolve()}"
        self.worker = hashlib.sha256(where.encode(errors="replace")).hexdigest()[:16]

    def brokers(self) -> KnownBrokers | None:
        """As they were last remembered. They are only a help, so a file that will not do is passed over."""
        try:
            fields = orjson.loads(self._brokers.read_bytes())
            return KnownBrokers.model_validate(fields) if fields["version"] == VERSION else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def remember(self, brokers: KnownBrokers) -> None:
        if brokers != self._remembered:
            self._remembered = brokers
            with suppress(OSError):
                self._brokers.write_bytes(
                    orjson.dumps({"version": VERSION, **brokers.model_dump(mode="json")})
                )

    def close(self) -> None:
        self._lock.close()


def _identity(file: Path) -> str:
    try:
        fields = orjson.loads(file.read_bytes())
        check_version(fields["version"], VERSION, f"The state directory {file.parent}")
        return str(fields["identity"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        identity = uuid.uuid4().hex
        file.write_bytes(orjson.dumps({"version": VERSION, "identity": identity}))
        return identity
