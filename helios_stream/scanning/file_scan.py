"""The steps of a scan, for callers that show its progress or take its windows one at a time."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from itertools import takewhile

from helios_stream.analysis.alerts import History
from helios_stream.analysis.incidents.published import PublishedIncident
from helios_stream.analysis.records import ClosedWindow, close_window
from helios_stream.analysis.verdicts import Verdict
from helios_stream.errors import HeliosError
from helios_stream.logs.advice import FORMAT_ADVICE
from helios_stream.logs.files import Chunk, LogFiles, find_files
from helios_stream.scanning.file_counts import FileCounts
from helios_stream.scanning.file_incidents import FileIncidents
from helios_stream.scanning.kept_requests import KeptRequests
from helios_stream.scanning.verdict_file import VerdictFile
from helios_stream.scanning.warnings import ScanWarnings
from helios_stream.settings import Settings

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


class FileScan:
    """Call `count`, go through `close_windows` and `finding_incidents` once, and then ask for the `warnings`.

    What is not asked for with `windows` or `incidents` is not worked out, and comes back empty. `kept` gets
    every request.
    """

    def __init__(
        self,
        paths: Paths,
        settings: Settings,
        windows: bool = True,
        incidents: bool = False,
        verdicts: list[Verdict] | None = None,
        kept: KeptRequests | None = None,
    ) -> None:
        self.settings, self.kept = settings, kept
        self.paths = find_files([paths] if isinstance(paths, str | os.PathLike) else paths)
        self.files = LogFiles(self.paths)
        self.verdicts = VerdictFile(settings.verdicts).all() if verdicts is None else verdicts
        self._incidents = FileIncidents(settings, self.verdicts) if incidents else None
        self.counts = FileCounts(settings, self._incidents, kept, windows)
        self._has_windows = windows
        self._warnings = ScanWarnings(settings)

    def count(
        self, on_progress: Callable[[], None] = lambda: None, chunks: Iterable[Chunk] | None = None
    ) -> None:
        """Raises HeliosError if no line is a request.

        `chunks` stand in for `files`, for a caller that has a table.
        """
        self.counts.add(chunks or self.files, on_progress)
        accounting, problems = self.counts.accounting, list(self.files.damage)
        if self.counts.rejects:
            problems += [f"No line is a request. The first is {self.counts.rejects[0]}", FORMAT_ADVICE]
        if problems and accounting["read"] == accounting["rejected"]:
            raise HeliosError("\n".join(problems))

    def close_windows(
        self, history: History | None = None, before: float = math.inf
    ) -> Iterator[ClosedWindow]:
        """Close those that start `before` a time. They teach the `history`, if the caller wants it."""
        history = History(max_entities=self.settings.max_entities) if history is None else history
        for start, cells, patterns in takewhile(
            lambda window: window[0] < before, self.counts.take_windows()
        ):
            closed = close_window(start, cells, history, self.verdicts, self.settings, patterns=patterns)
            self._warnings.note(cells, closed.unranked)
            yield closed

    def finding_incidents(
        self, entity: str | None = None
    ) -> AbstractContextManager[Callable[[], list[PublishedIncident]]]:
        """Close the windows inside it, and then call for the incidents. Other cores work meanwhile."""
        return self._incidents.finding(entity, self.counts.windows) if self._incidents else nullcontext(list)

    @property
    def has_paths(self) -> bool:
        """Without them, finding no incident means nothing."""
        return self._incidents is not None and self._incidents.has_paths

    @property
    def was_useless(self) -> bool:
        """Whether there was no request, or none with a field to go by. One that was filtered has some."""
        accounting = self.counts.accounting
        if not accounting["counted"]:
            return not accounting["filtered"]
        return not self.has_paths and all(
            one == accounting["counted"] for one in self.counts.unknown.values()
        )

    def warnings(self) -> list[str]:
        found = self._warnings.messages(self.counts)
        # Events without paths are fine for windows, and nobody who scans them for both expects incidents.
        if self._incidents and (self.has_paths or not self._has_windows):
            found += self._incidents.warnings()
        return found
