"""A user agent's browser, operating system and kind of device."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import polars as pl
import ua_parser
import ua_parser_rs

from helios_stream.logs.distinct import each
from helios_stream.logs.fields.names import ABSENT

NONE = "none"
UNRECOGNISED = "unrecognised"

_READ_CHARS = 512

# Scanners that ua-parser misses, most of them because they also claim to be a browser.
_SCANNERS = (
    "Acunetix Arachni CensysInspect commix DirBuster feroxbuster gobuster Havij Hydra Jorgee masscan "
    "Morfeus Nessus Netsparker Nikto Nmap Nuclei OpenVAS Qualys skipfish sqlmap w3af Wapiti Wfuzz WhatWeb "
    "WPScan zgrab ZmEu"
)
_SCANNER_NAMES = {name.lower(): name for name in _SCANNERS.split()} | {"fuzz faster u fool": "ffuf"}
_SCANNER = rf"(?i-u)\b({'|'.join(_SCANNER_NAMES)})\b"
_PRODUCT = re.compile(r"(?!Mozilla)([A-Za-z][\w.+-]{1,39})(?:/v?| v?)\d", re.ASCII)

_DEVICES = {
    "bot": r"(?i)bot\b|crawl|spider|slurp|headless|\+http",
    "tablet": r"iPad|Tablet|Kindle|Silk/",
    "mobile": r"Mobi|iPhone|iPod|Opera Mini",
    "desktop": r"Windows NT|Macintosh|X11|CrOS",
}


def browsers(agents: pl.Series) -> pl.Series:
    scanners = _scanners(agents).str.to_lowercase().replace(_SCANNER_NAMES)
    return _finish(agents, scanners.fill_null(each(_browser)(agents.str.head(_READ_CHARS))))


def systems(agents: pl.Series) -> pl.Series:
    return _finish(agents, each(_system)(agents.str.head(_READ_CHARS)))


def devices(agents: pl.Series) -> pl.Series:
    """`desktop`, `mobile`, `tablet`, or `bot` for crawlers, scripts and scanners."""
    agent = pl.first()
    kinds = [pl.when(agent.str.contains(pattern)).then(pl.lit(kind)) for kind, pattern in _DEVICES.items()]
    kind = pl.coalesce(
        pl.when(pl.lit(_scanners(agents)).is_not_null()).then(pl.lit("bot")),
        *kinds,
        pl.when(agent.str.contains("Android")).then(pl.lit("tablet")),
        pl.when(agent.str.contains("^[A-Za-z][^ ]*/") & ~agent.str.starts_with("Mozilla")).then(
            pl.lit("bot")
        ),
    )
    return _finish(agents, agents.to_frame("agent").select(kind).to_series())


def _scanners(agents: pl.Series) -> pl.Series:
    return agents.str.extract(_SCANNER)


def _finish(agents: pl.Series, labels: pl.Series) -> pl.Series:
    return labels.fill_null(UNRECOGNISED).set(agents.str.strip_chars().is_in(ABSENT), NONE)


def _browser(agent: str) -> str | None:
    if (found := _extractors()[0](agent)) and found.family != "Other":
        return str(found.family)
    product = _PRODUCT.match(agent)
    return product[1] if product else None


def _system(agent: str) -> str | None:
    found = _extractors()[1](agent)
    return str(found.family) if found and found.family != "Other" else None


@cache
def _extractors() -> tuple[Callable[[str], Any], Callable[[str], Any]]:
    """ua-parser's own front end costs several times what the match does, so its engine is used directly."""

    def rows(matchers: list[Any]) -> list[Any]:
        return [(m.regex, m.family, m.major, m.minor, m.patch, m.patch_minor) for m in matchers]

    agents, operating_systems, _ = ua_parser.load_lazy_builtins()
    return (
        ua_parser_rs.UserAgentExtractor(rows(agents)).extract,
        ua_parser_rs.OSExtractor(rows(operating_systems)).extract,
    )
