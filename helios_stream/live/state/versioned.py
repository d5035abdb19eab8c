"""The base classes of everything that is stored as JSON."""

import uuid
from typing import Self

import orjson
from pydantic import BaseModel, Field

from helios_stream.errors import check_version


class Versioned(BaseModel):
    """Fields that this release does not know are ignored, so a new field needs only a default."""

    version: int = 1

    @classmethod
    def decode(cls, value: bytes, what: str) -> Self:
        """Raises HeliosError for another version, and ValueError if the value is not in this format."""
        fields = orjson.loads(value)
        if not isinstance(fields, dict) or "version" not in fields:
            raise ValueError("it has no version")
        check_version(fields["version"], cls.model_fields["version"].default, what)
        return cls.model_validate(fields)

    def encode(self) -> bytes:
        return self.model_dump_json().encode()


class Checkpoint(Versioned):
    pipeline: str = Field(default_factory=lambda: uuid.uuid4().hex)
    sequence: int = 0  # It goes up by 1 with each commit.
    position: int = 0  # The next offset in the engine's journal.
