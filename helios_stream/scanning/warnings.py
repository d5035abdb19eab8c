"""What a user should know about a scan's records, and what to do about it."""

from collections.abc import Iterable

from helios_stream.analysis.alerts import LEARNING_WINDOWS
from helios_stream.analysis.cells import Cells
from helios_stream.analysis.published import Record
from helios_stream.logs.advice import NEARLY_ALL, field_advice, shown
from helios_stream.logs.fields.names import KNOWN
from helios_stream.scanning.file_counts import FileCounts
from helios_stream.settings import Settings, suggest

SINGLE_ENTITY = "There is a single"


class ScanWarnings:
    """Have it `note` every window, then ask for its `messages`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._most_entities = self._requests_after_learning = 0
        self._has_value = False

    def note(self, cells: Cells, records: Iterable[Record]) -> None:
        self._most_entities = max(self._most_entities, len(cells.entity_names))
        self._requests_after_learning += sum(one["requests"] for one in records if not one["learning"])
        self._has_value |= bool(cells.value.any())

    def messages(self, counts: FileCounts) -> list[str]:
        settings, accounting = self._settings, counts.accounting
        counted, entity = accounting["counted"], settings.entity
        if not counted:
            return ["Every request was filtered out." if accounting["read"] else "The input is empty."]
        found = [
            f"{field} is unknown for {requests / counted:.0%} of requests. {field_advice(field)}"
            for field, requests in counts.unknown.items()
            if requests >= NEARLY_ALL * counted
        ]
        found += counts.cautions.messages()
        has_windows = self._most_entities > 0
        if has_windows and self._requests_after_learning <= (1 - NEARLY_ALL) * counted:
            found.append(
                f"Few or no alerts were possible, as each {entity} learns for its first {LEARNING_WINDOWS} "
                "windows. Give more of the log, or a shorter --window."
            )
        if settings.exclude and not accounting["filtered"]:
            names = {one.partition("=")[0] for one in settings.exclude} - {*KNOWN}
            found.append(
                "--exclude matched no request." + "".join(suggest(name, KNOWN) for name in sorted(names))
            )
        if counts.latin1_file:
            found.append(
                f"{shown(counts.latin1_file)} has bytes that are not UTF-8, which were read as Latin-1. "
                "If it is in another code page, convert it with iconv."
            )
        if has_windows and not self._has_value:
            found.append(f"{settings.summed} is missing or 0 in every request. Check --metric.")
        if self._most_entities == 1:
            found.append(
                f"{SINGLE_ENTITY} {entity}, so every distance is 0 and recommendations only list its "
                "largest combinations. Incidents and alerts serve this case: they need no other."
            )
        return found
