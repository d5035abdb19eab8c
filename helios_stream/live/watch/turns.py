"""Runs entities' jobs by turns, so that no backlog and no crowd of forged hosts holds up the rest."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, cycle

from helios_stream.analysis.incidents import signals
from helios_stream.analysis.incidents.state import DamagedStateError
from helios_stream.errors import HeliosError
from helios_stream.live.clock import Clock
from helios_stream.live.table import DamagedError
from helios_stream.live.watch.entity import Entity
from helios_stream.live.watch.live_watch import Job
from helios_stream.live.watch.signal_table import Piece, from_lines

# A round sorts about this many signals together, as a sort costs ten milliseconds however few they are.
_ROUND_SIGNALS = 16_000
_ROUND_S = 0.05  # How long a round may spend on starting jobs, as each job may have to load a watch.


@dataclass
class Turn:
    entity: Entity
    job: Job
    sure_at: float  # The horizon's time when the job was made.
    pieces: list[Piece] | None = None  # The pieces whose signals the job waits for, once it has begun.


class Turns:
    """Rounds alternate between new and established entities.

    If a job raises an error, `failed` is called from inside the `except` block, so it can log the traceback.
    """

    def __init__(self, failed: Callable[[Entity], None], clock: Clock) -> None:
        self._failed, self._clock = failed, clock
        self._queues: tuple[deque[Turn], deque[Turn]] = (deque(), deque())
        self._order = cycle(self._queues)

    def __bool__(self) -> bool:
        return any(self._queues)

    def __iter__(self) -> Iterator[Turn]:
        return chain(*self._queues)

    def add(self, turn: Turn) -> None:
        newcomers, established = self._queues
        (established if turn.entity.is_established else newcomers).append(turn)

    def run(self, for_s: float) -> None:
        deadline = self._clock.monotonic() + for_s
        while self and self._clock.monotonic() < deadline:
            self._round(next(self._order))

    def _round(self, queue: deque[Turn]) -> None:
        turns: dict[str, Turn] = {}
        lines: list[bytes] = []
        size, deadline = 0, self._clock.monotonic() + _ROUND_S
        while queue and size < _ROUND_SIGNALS and self._clock.monotonic() < deadline:
            turn = queue.popleft()
            if pieces := turn.pieces or self._resume(turn, None):
                turns[turn.entity.state.entity] = turn
                lines += (piece.lines for piece in pieces)
                size += sum(piece.signals for piece in pieces)
        for name, own in signals.in_order(signals.add_up([from_lines(lines)])) if lines else ():
            if self._resume(turns[name], own):
                self.add(turns[name])

    def _resume(self, turn: Turn, own: Iterable[signals.Signal] | None) -> list[Piece] | None:
        """Give the job's next pieces, or None when it is over."""
        try:
            turn.pieces = next(turn.job) if own is None else turn.job.send(own)
        except StopIteration:
            return None
        except Exception as error:
            if isinstance(error, DamagedError | HeliosError) and not isinstance(error, DamagedStateError):
                raise
            # Give up on this entity only. If the error were raised, every new engine would fail at the same
            # place, and stop the counting and ranking too.
            self._failed(turn.entity)
            return None
        return turn.pieces
