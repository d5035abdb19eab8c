"""An engineer's verdict on a pattern, and the cells that verdicts cover."""

import hashlib
from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
import orjson
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from helios_stream.analysis.cells import Cells, Mask
from helios_stream.analysis.published import Threat
from helios_stream.errors import SettingsError, check_version

VERSION = 1

Model = TypeVar("Model", bound=BaseModel)
_Text = Annotated[str, Field(min_length=1, max_length=256)]


class Verdict(BaseModel):
    """`entity` is None for all entities. A verdict applies to windows that start before `expires`."""

    model_config = ConfigDict(frozen=True)

    kind: Literal["benign", "threat"]
    entity: _Text | None = None
    pattern: dict[_Text, _Text] = Field(min_length=1, max_length=8)
    author: _Text
    reason: str = Field(min_length=1, max_length=2000)
    created: AwareDatetime
    expires: AwareDatetime | None = None

    @property
    def id(self) -> str:
        """The same for the same entity and pattern, so a new verdict on them replaces the old."""
        return hashlib.sha256(orjson.dumps([self.entity, sorted(self.pattern.items())])).hexdigest()[:12]

    def applies_at(self, time: datetime) -> bool:
        return self.expires is None or time < self.expires

    def to_dict(self) -> dict[str, Any]:
        return {"version": VERSION, "id": self.id, **self.model_dump(mode="json")}

    @classmethod
    def from_dict(cls, fields: object) -> Self:
        """Raises SettingsError for wrong fields, and HeliosError for a newer version."""
        return validated(cls, fields, VERSION, "verdict")


def validated(model: type[Model], fields: object, version: int, noun: str) -> Model:
    """Read what a person decided, from a form or from where it is stored."""
    if isinstance(fields, dict):
        check_version(fields.get("version", version), version, f"A {noun}")
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        problem = error.errors()[0]
        name = problem["loc"][0] if problem["loc"] else "form"
        raise SettingsError(f"The {noun}'s {name} is wrong: {problem['msg'].lower()}.") from None


def by_precedence(verdicts: Iterable[Verdict], entity: str) -> list[Verdict]:
    """The verdicts that bear on an entity. Of those that match, the first decides, as in `Coverage`."""
    own = [one for one in verdicts if one.kind == "threat" or one.entity in (None, entity)]
    return sorted(own, key=lambda one: (one.entity != entity, one.kind != "threat"))


class Coverage:
    """The cells of one window that are benign, and those that are a known threat.

    A threat is known on every entity, whichever it was first seen on. Where verdicts disagree, one on
    the entity itself beats the others, and then a threat beats a benign.
    """

    def __init__(self, cells: Cells, verdicts: Iterable[Verdict], window_start: datetime) -> None:
        weight = np.zeros(len(cells), dtype=np.int8)
        threats = []
        for verdict in sorted(verdicts, key=lambda verdict: verdict.id):
            if not verdict.applies_at(window_start):
                continue
            is_threat = verdict.kind == "threat"
            if is_threat or verdict.entity is None:
                found = np.flatnonzero(cells.matching(verdict.pattern))
                weight[found] = np.maximum(weight[found], 1 + is_threat)
                if is_threat:
                    threats.append((verdict, found))
            if verdict.entity is not None:
                found = np.flatnonzero(cells.matching(verdict.pattern, verdict.entity))
                weight[found] = np.maximum(weight[found], 3 + is_threat)
        self.benign: Mask = (weight == 1) | (weight == 3)
        self.threat: Mask = (weight == 2) | (weight == 4)

        self.threats: dict[int, list[Threat]] = {}
        for verdict, found in threats:
            found = found[self.threat[found]]
            requests = np.bincount(cells.entity[found], cells.requests[found])
            for entity in np.flatnonzero(requests).tolist():
                sighting: Threat = {
                    "verdict": verdict.id,
                    "pattern": verdict.pattern,
                    "requests": int(requests[entity]),
                }
                self.threats.setdefault(entity, []).append(sighting)
