"""Every setting, once. The flags, the variables, the file's keys and the manual's table come from here."""

import difflib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, model_validator

from helios_stream.errors import SettingsError
from helios_stream.settings import types

INPUT, ANALYSIS, INCIDENTS = "Input", "Analysis", "Incidents"
FILES, KAFKA, WORKER = "Files", "Kafka", "Worker"

_USUAL_LATENESS_S = 120


def _setting(default: Any, group: str, metavar: str, text: str, **limits: Any) -> Any:
    return Field(default, description=text, json_schema_extra={"group": group, "metavar": metavar}, **limits)


class Settings(BaseModel):
    """What `scan` and `run` do. Values may be given as on the command line: `Settings(window="15m")`.

    Raises SettingsError for a wrong name or value. It reads neither the environment nor a file.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True, allow_inf_nan=False)

    # fmt: off
    format: str = _setting(
        "auto", INPUT, "FORMAT", "A format's name, or an nginx log_format or Apache LogFormat string.")
    field: types.Pairs = _setting(
        {}, INPUT, "NAME=PATH", "Read a field from this JSON path, column or variable. Repeatable.")
    timezone: types.Zone = _setting("UTC", INPUT, "ZONE", "The zone of times that state none.")
    site: types.Host | None = _setting(None, INPUT, "HOST", "The host of requests whose line names none.")
    trusted_proxies: types.Networks = _setting(
        "private", INPUT, "RANGES",
        "Proxies whose forwarded client is believed: ranges, files of them, private, cloudflare, cloudfront, "
        "fastly, google, or none.")
    geoip: types.Files = _setting((), INPUT, "FILES", "MaxMind-format databases for country and asn.")
    exclude: types.Filters = _setting(
        (), INPUT, "FIELD=GLOB", "Filter out requests whose field matches. Repeatable.")
    keep_blocked: bool = _setting(False, INPUT, "", "Also count requests that the log says were blocked.")

    window: types.Seconds = _setting("1h", ANALYSIS, "TIME", "The length of a window.", ge=1, le=31 * 86400)
    entity: types.Name = _setting("host", ANALYSIS, "FIELD", "Who is ranked.")
    categories: types.Names = _setting(
        "browser,country,content_type,method", ANALYSIS, "FIELDS", "The fields of a combination: 1 to 8.",
        min_length=1, max_length=8)
    metric: types.Metric = _setting("count", ANALYSIS, "METRIC", "A cell's value: count or sum:FIELD.")
    baseline_top: types.Tops = _setting(
        2, ANALYSIS, "P", "Labels in the baseline: one number, or one for each category.")
    baseline: types.Products = _setting(
        (), ANALYSIS, "LABELS", "Pin the baseline, as in browser=Chrome|Edge,country=US. Repeatable.")
    top_k: int = _setting(5, ANALYSIS, "K", "Recommendations for each entity.", ge=1)
    missing_rank: Literal["skip", "zero"] = _setting(
        "skip", ANALYSIS, "skip|zero", "What a baseline combination without a rank adds to the MRR.")
    ranking: Literal["descending", "ascending", "share"] | Callable[..., Any] = _setting(
        "descending", ANALYSIS, "NAME", "How entities are ranked: descending, ascending or share.")
    distance: Literal["l1", "squared", "rise"] | Callable[..., Any] = _setting(
        "l1", ANALYSIS, "NAME", "How far an RR is from the MRR: l1, squared or rise.")
    min_value: float | None = _setting(None, ANALYSIS, "VALUE", "The least value of a recommendation.")
    sensitivity: float = _setting(1.0, ANALYSIS, "FACTOR", "Above 1 gives more alerts, below 1 fewer.", gt=0)
    max_entities: int = _setting(10_000, ANALYSIS, "N", "Entities in a window before overflow.", ge=1)
    max_cells: int = _setting(2_000_000, ANALYSIS, "N", "Cells in a window before overflow.", ge=1)

    logins: types.PathGlobs = _setting(
        (), INCIDENTS, "GLOBS", "Your own logins, besides the usual ones, as in /portal/enter,/*/door.")
    secrets: types.PathGlobs = _setting(
        (), INCIDENTS, "GLOBS", "Your own paths that must never be served, as in /internal/*,*.kdbx.")
    attack_text: types.Texts = _setting(
        (), INCIDENTS, "TEXT", "More text that marks a path or query as an injection. Repeatable.")

    verdicts: Path | None = _setting(
        None, FILES, "FILE", "The verdicts for files. By default helios-verdicts.json, if it is there.")

    brokers: str | None = _setting(None, KAFKA, "HOST:PORT", "Kafka's bootstrap servers.")
    topic: types.TopicName | None = _setting(None, KAFKA, "TOPIC", "The log topic.")
    app_id: types.TopicName = _setting("helios", KAFKA, "NAME", "The prefix of Helios's topics and groups.")
    kafka: Annotated[types.Pairs, Field(repr=False)] = _setting(
        {}, KAFKA, "KEY=VALUE", "A librdkafka setting, passed to every client. Repeatable.")

    history: types.Paths = _setting(
        (), WORKER, "FILES", "Old logs that a new pipeline learns from: file, folder or glob. Repeatable.")
    state_dir: Path | None = _setting(
        None, WORKER, "DIR", "This worker's own directory. By default helios-state/APP_ID.")
    http: types.Address = _setting(
        "127.0.0.1:6066", WORKER, "HOST:PORT", "Where metrics, health and the console are served, or off.")
    token: SecretStr | None = _setting(
        None, WORKER, "SECRET", "The console's token. Without one it is served on loopback only.")
    drain: bool = _setting(False, WORKER, "", "Read to the current end, publish every window, and exit.")
    lateness: types.Seconds | None = _setting(
        None, WORKER, "TIME",
        "How long a window waits past its end. By default 2m or one window if less, and longer for batches.")
    idle_after: types.Seconds = _setting(
        "30s", WORKER, "TIME", "The silence after which a partition holds no window open.", ge=1)
    max_open_windows: int = _setting(
        10_000, WORKER, "N", "Open windows before the smallest are published early.", ge=1, le=20_000)
    retention: types.Seconds = _setting(
        "31d", WORKER, "TIME", "How long new result topics, and the console, keep a window.", ge=1)
    replication: int | None = _setting(
        None, WORKER, "N", "Replicas of each new topic. By default 3, if there are that many brokers.",
        ge=1, le=32_767)
    incidents: bool = _setting(True, WORKER, "", "Find incidents. They hold clients' addresses.")
    watch_partitions: int = _setting(
        6, WORKER, "N", "Partitions of a new signals topic: the most workers that can share incidents.",
        ge=1, le=256)
    alertmanager: types.Urls | None = _setting(
        None, WORKER, "URLS", "Also send alerts to Alertmanager. List every peer, with commas between.")
    webhook: types.Url | None = _setting(None, WORKER, "URL", "Also post alerts to this address.")
    slack: types.Url | None = _setting(
        None, WORKER, "URL", "Post incidents to this Slack-compatible webhook. By default, high ones.")
    notify_incidents: Literal["high", "medium", "low"] | None = _setting(
        None, WORKER, "SEVERITY", "Send every receiver the incidents from here up: high, medium or low.")
    console_url: types.Link | None = _setting(
        None, WORKER, "URL", "Where people reach the console, for links. By default from --http.")
    log_style: Literal["plain", "json"] = _setting("plain", WORKER, "plain|json", "The worker's own log.")
    # fmt: on

    def __init__(self, **values: Any) -> None:
        for name in values.keys() - type(self).model_fields.keys():
            raise SettingsError(f"There is no setting {name!r}.{suggest(name, type(self).model_fields)}")
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise SettingsError(_explain(error)) from None

    @model_validator(mode="after")
    def _agree(self) -> Self:
        listed = ", ".join(self.categories)
        if len(set(self.categories)) < len(self.categories):
            raise ValueError(f"--categories names a field twice: {listed}")
        if self.entity in self.categories:
            raise ValueError(f"{self.entity} is both the entity and a category. Leave it out of --categories")
        if isinstance(self.baseline_top, dict):
            if not self.baseline_top.keys() <= set(self.categories):
                raise ValueError(f"--baseline-top may only name the categories: {listed}")
        elif len(self.baseline_top) not in (1, len(self.categories)):
            raise ValueError(f"--baseline-top needs one number, or one for each of {listed}")
        if any(product.keys() != set(self.categories) for product in self.baseline):
            raise ValueError(f"Each --baseline needs labels for exactly these categories: {listed}")
        return self

    @property
    def tops(self) -> tuple[int, ...]:
        """The paper's p, for each category."""
        if isinstance(self.baseline_top, dict):
            return tuple(self.baseline_top.get(category, 2) for category in self.categories)
        return self.baseline_top * (len(self.categories) // len(self.baseline_top))

    @property
    def summed(self) -> str | None:
        """The field that the metric adds up."""
        return self.metric.partition(":")[2] or None

    @property
    def lateness_s(self) -> int:
        return min(self.window, _USUAL_LATENESS_S) if self.lateness is None else self.lateness

    @property
    def directory(self) -> Path:
        return self.state_dir or Path("helios-state", self.app_id)

    def replace(self, **changes: Any) -> Self:
        """Copy the settings, with some changed."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def suggest(word: str, known: Iterable[str]) -> str:
    return "".join(f" Did you mean {match}?" for match in difflib.get_close_matches(word, list(known), 1))


def _explain(error: ValidationError) -> str:
    problem = error.errors()[0]
    cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if not problem["loc"]:
        return f"{cause}."
    name = str(problem["loc"][0])
    if problem["type"] in ("too_short", "too_long"):
        cause = f"it takes {Settings.model_fields[name].description or ''}".rstrip(".").lower()
    secret = name in ("kafka", "token", "alertmanager", "webhook", "slack")
    given = "" if secret else f" {problem['input']!r}"
    return f"{flag(name)}{given} is wrong: {cause}."
