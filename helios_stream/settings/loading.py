"""Gathers the settings: a flag beats a `HELIOS_*` variable, which beats the file."""

import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from helios_stream.errors import HeliosError, SettingsError, check_version
from helios_stream.settings.model import Settings, flag, suggest
from helios_stream.settings.types import pairs

VERSION = 1

_PREFIX = "HELIOS_"
_MERGED = ("kafka", "field")  # These are overridden key by key.
# Kubernetes sets such variables for a service named helios or helios-kafka.
_SERVICE_LINK = re.compile(r"(?:^|_)(?:service_(?:host|port).*|port(?:_\d+_.*)?)$")


def load_settings(
    flags: Mapping[str, Any], environment: Mapping[str, str], file: Path | None, warn: Callable[[str], None]
) -> Settings:
    values: dict[str, Any] = {}
    origins: dict[str, str] = {}
    layers = {
        f"in {file}": _from_file(file) if file else {},
        "in the environment": _from_variables(environment, warn),
        "": flags,
    }
    for origin, layer in layers.items():
        for name, value in layer.items():
            if name in _MERGED:
                value = values.get(name, {}) | _pairs(name, value)
            values[name], origins[name] = value, origin
    try:
        return Settings(**values)
    except SettingsError as error:
        origin = next((origins[name] for name in values if str(error).startswith(f"{flag(name)} ")), "")
        raise SettingsError(f"{error} It is set {origin}." if origin else str(error)) from None


def _from_file(file: Path) -> dict[str, Any]:
    try:
        stored = tomllib.loads(file.read_text(encoding="utf-8-sig"))
        check_version(_version(stored.pop("version", VERSION), file), VERSION, str(file))
    except OSError as error:
        raise SettingsError(f"Cannot read the settings in {file}: {error.strerror}.") from None
    except ValueError as error:
        raise SettingsError(f"{file} is not valid TOML in UTF-8: {error}.") from None
    except HeliosError as error:
        raise SettingsError(str(error)) from None
    values = {key.replace("-", "_"): value for key, value in stored.items()}
    for name in sorted(values.keys() - Settings.model_fields.keys()):
        raise SettingsError(f"{file} has an unknown setting {name!r}.{suggest(name, Settings.model_fields)}")
    return values


def _version(written: object, file: Path) -> int:
    if not re.fullmatch(r"[1-9][0-9]{0,5}(?:\.0)?", str(written)):
        raise SettingsError(
            f"{file} has version = {written!r}. That is the version of the file's format, and not of Helios: "
            f"write version = {VERSION}."
        )
    return int(float(str(written)))


def _from_variables(environment: Mapping[str, str], warn: Callable[[str], None]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    kafka: dict[str, str] = {}
    for variable, value in sorted(environment.items()):
        name = variable.removeprefix(_PREFIX).lower()
        if not variable.startswith(_PREFIX) or not value or _SERVICE_LINK.search(name):
            continue
        is_file, name = name.endswith("_file"), name.removesuffix("_file")
        if name not in Settings.model_fields and not name.startswith("kafka_"):
            known = [one.upper() for one in Settings.model_fields]
            if (guess := suggest(name.upper(), known)) and not name.startswith("test_"):
                warn(f"{variable} is not a setting.{guess.replace('mean ', f'mean {_PREFIX}')}")
            continue
        if is_file:
            try:
                value = Path(value).read_text(encoding="utf-8").rstrip("\r\n")
            except (OSError, ValueError):
                raise SettingsError(f"Cannot read the file that {variable} names.") from None
        if name.startswith("kafka_"):
            kafka[name.removeprefix("kafka_").replace("_", ".")] = value
        else:
            values[name] = value
    return values | {"kafka": _pairs("kafka", values.get("kafka", {})) | kafka}


def _pairs(name: str, value: Any) -> dict[str, str]:
    try:
        return pairs(value)
    except ValueError as error:
        raise SettingsError(f"{flag(name)} is wrong: {error}.") from None
