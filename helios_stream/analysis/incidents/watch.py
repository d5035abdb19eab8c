"""One entity's incidents, step by step in its own time."""

from collections.abc import Callable, Container, Iterable
from typing import Self, TypeVarTuple

from helios_stream.analysis.incidents.clients import Client
from helios_stream.analysis.incidents.describe import describe, summary_of
from helios_stream.analysis.incidents.incident import Incident, Incidents, Severity
from helios_stream.analysis.incidents.kind_table import EXPOSURE
from helios_stream.analysis.incidents.known.path_shapes import ASSET
from helios_stream.analysis.incidents.known.secrets import SECRETS
from helios_stream.analysis.incidents.published import PublishedIncident
from helios_stream.analysis.incidents.signals import STEP_S, Signal
from helios_stream.analysis.incidents.site import SERVED, Answer
from helios_stream.analysis.incidents.state import State, load_state, save_state
from helios_stream.analysis.incidents.verdicts import Request, Verdicts
from helios_stream.analysis.verdicts import Verdict
from helios_stream.analysis.wording import counted

_MOST_EXCUSES = 20_000  # Pairs of a client and a path that are tried: well under a second.

OnError = Callable[[Exception, int], None]  # It is given the error, and the step in which it came.
_Arguments = TypeVarTuple("_Arguments")


class Watch:
    """Give it signals with `see`, in the order of `signals.in_order`, and whole steps at a time.

    The incidents do not depend on how the steps are grouped, nor on saving and loading in between. A signal
    from before the present step is judged as it comes, and counts in no rate whose minute or hour is over.

    With `on_error`, an error in judging costs only the signal or the periodic look that raised it, and the
    watch goes on with its incidents. Without, the error is raised.
    """

    def __init__(
        self,
        entity: str,
        verdicts: Iterable[Verdict] = (),
        on_error: OnError | None = None,
        state: State | None = None,
    ) -> None:
        self._on_error = on_error
        self._state = state or State(Incidents(entity))
        self._verdicts = Verdicts(verdicts, entity)
        self.entity = entity
        # Incidents from before a verdict that calls all their requests benign, and how many those were.
        open_now = self._state.incidents.open.values() if self._verdicts.has_benign else ()
        self._excused = {one.id: one.requests for one in open_now if self._is_excused(one)}

    @property
    def step_s(self) -> int | None:
        """The step that it has got to."""
        return self._state.step_s

    def see(self, signals: Iterable[Signal]) -> None:
        state, has_benign = self._state, self._verdicts.has_benign
        for signal in signals:
            if state.step_s is None or signal.first_s >= state.step_s + STEP_S:
                self.advance(signal.first_s)
            try:
                if not (has_benign and self._is_benign(signal)):
                    self._judge(signal)
            except Exception as error:
                self._recover(error)

    def advance(self, now_s: int) -> None:
        """Say that no signal before this time's step is still to come."""
        state, now_s = self._state, now_s // STEP_S * STEP_S
        if state.step_s is None or now_s > state.step_s:
            state.step_s = now_s
            self._guarded(state.flood.step, now_s, state.clients, state.site, state.incidents)
            self._guarded(state.exposure.step, now_s, state.site, state.incidents)
            state.incidents.end_quiet(now_s)

    def finish(self) -> None:
        """Judge the last step, at the end of a log."""
        state = self._state
        self._guarded(state.flood.look, state.clients, state.incidents)
        self._guarded(state.exposure.look_again, state.site, state.incidents)

    def next_due_s(self) -> int | None:
        """The time before which `advance` changes no incident."""
        state, end_s = self._state, self._state.incidents.next_end_s
        times = (state.flood.next_look_s(), state.exposure.next_look_s(), end_s and end_s + 1)
        return min((time_s for time_s in times if time_s is not None), default=None)

    def severities(self) -> dict[str, Severity]:
        """Of the open incidents, by id."""
        return {one.id: one.severity for one in self._shown(self._state.incidents.open.values())}

    def open_incidents(self, only: Container[str] | None = None) -> list[PublishedIncident]:
        shown = self._shown(self._state.incidents.open.values())
        return [self._describe(one, True) for one in shown if only is None or one.id in only]

    def take_ended(self) -> list[PublishedIncident]:
        incidents = self._state.incidents
        ended, incidents.ended = incidents.ended, []
        return [self._describe(incident, False) for incident in self._shown(ended)]

    def save(self) -> bytes:
        return save_state(self._state)

    @classmethod
    def load(cls, saved: bytes, verdicts: Iterable[Verdict] = (), on_error: OnError | None = None) -> Self:
        """Raises DamagedStateError for what `save` did not write, and HeliosError for a later version."""
        state = load_state(saved)
        return cls(state.incidents.entity, verdicts, on_error, state)

    def _judge(self, signal: Signal) -> None:
        state = self._state
        site, incidents = state.site, state.incidents
        address = state.clients.at_address(signal)
        client = state.clients.sender(signal, address)
        if client.accused:
            client.accused = {kind: name for kind, name in client.accused.items() if name in incidents.open}
        answer = site.learn(signal, client.is_attacker)
        is_served = answer is SERVED
        address.note(signal, answer)
        if client is not address:
            client.note(signal, answer)
        elif is_served:
            address.note_agent(signal.agent)

        if signal.attack:
            state.injection.see(signal, answer, client, site, incidents)
        if not is_served:
            state.probing.see(signal, answer, client, site, incidents)
        elif signal.secret:
            state.exposure.see(signal, client, site, incidents)
        elif client.key in state.probing.suspects:
            state.probing.clear(signal, client)
        self._judge_entry(signal, answer, client)

        # Another kind of attack is no flood or crawl as well, unless a botnet's probes are the flood.
        if signal.path and signal.status != 206 and not (signal.login or signal.attack):
            if not client.is_attacker or state.probing.is_wave(signal.first_s):
                state.flood.see(signal, client, incidents)
            if signal.method == "GET" and signal.shape != ASSET and not client.accused:
                state.crawl.see(signal, client, incidents)

    def _judge_entry(self, signal: Signal, answer: Answer, client: Client) -> None:
        """Guessing, and the two ways of getting in."""
        state, found, success = self._state, None, None
        if signal.login or signal.method == "POST" or signal.status == 401:
            found = state.endpoints.read(signal, answer, client, state.site)
        if found:
            success = state.guessing.see(signal, found, client, state.incidents)
        elif client.last_login and (answer is SERVED or not signal.status):
            success = state.guessing.follow(signal, client, state.incidents)
        has_entered = success is not None and state.intrusion.enter(success, client, state.incidents)
        if client.key in state.intrusion.entries and not has_entered:
            state.intrusion.look_again(signal, found is not None, client, state.incidents)
        is_the_success = success is not None and success.signal is signal
        if answer is not SERVED or signal.shape == ASSET or signal.login or is_the_success:
            return
        if client.is_attacker:
            state.intrusion.see(signal, client, state.site, state.incidents)
        elif state.intrusion.scripts:
            state.intrusion.see_visitor(signal, client, state.incidents)

    def _is_benign(self, signal: Signal) -> bool:
        request = Request(signal.address, signal.agent, signal.method, signal.path)
        is_served_secret = (
            bool(signal.secret) and signal.status in (200, 206) and SECRETS[signal.secret].is_sure
        )
        verdict = self._verdicts.deciding(request, signal.first_s, is_served_secret)
        return verdict is not None and verdict.kind == "benign"

    def _is_excused(self, incident: Incident) -> bool:
        """A large incident is judged by its busiest paths."""
        paths = sorted(incident.paths.values(), key=lambda one: -one.requests)
        del paths[_MOST_EXCUSES // max(len(incident.clients), 1) :]
        requests = (
            Request(address, client.agent, path.method, path.path)
            for address, client in incident.clients.items()
            for path in paths
        )
        is_exposure = incident.kind == EXPOSURE.name
        verdicts = (self._verdicts.deciding(one, incident.last_s, is_exposure) for one in requests)
        return all(verdict and verdict.kind == "benign" for verdict in verdicts)

    def _shown(self, incidents: Iterable[Incident]) -> list[Incident]:
        return [one for one in incidents if self._excused.get(one.id) != one.requests]

    def _describe(self, incident: Incident, is_open: bool) -> PublishedIncident:
        try:
            summary = summary_of(incident)
        except Exception as error:
            self._recover(error)
            summary = (
                f"It has {counted(incident.requests, 'request')}. An error kept Helios from saying more."
            )
        return describe(incident, summary, self.entity, is_open, self._verdicts)

    def _guarded(self, work: Callable[[*_Arguments], None], *arguments: *_Arguments) -> None:
        try:
            work(*arguments)
        except Exception as error:
            self._recover(error)

    def _recover(self, error: Exception) -> None:
        if self._on_error is None:
            raise error
        self._state.incidents.withdraw_unfinished()
        self._on_error(error, self._state.step_s or 0)
