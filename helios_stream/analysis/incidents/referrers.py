"""Tells a referrer that is a page of the site from one that is not."""

from functools import cache, lru_cache

import polars as pl
from publicsuffixlist import PublicSuffixList

from helios_stream.analysis.addresses import packed

_URL = r"(?i)^https?://([^/:?#]+)[^/?#]*([^?#]*)"
_SEARCH_ENGINE = r"(?:^|\.)(?:google|bing|yahoo|yandex|baidu|duckduckgo)\."
_LONGEST_HOST = 253  # As in DNS. It bounds what the cache holds.


def mark_referrers(pairs: pl.DataFrame) -> pl.DataFrame:
    """Add `is_own` and `referring_path` to a table of `host` and `referer`.

    A site's own pages are those under the same registered domain. Where the log has no real host, any
    referrer but a search engine is taken for the site's own.
    """
    url = pl.col("referer").str.extract_groups(_URL)
    marked = pairs.with_columns(
        referring=url.struct[0].str.to_lowercase(), referring_path=url.struct[1].fill_null("")
    )
    referring, has_host = pl.col("referring"), pl.col("host").str.contains(".", literal=True)
    hosts = marked.filter(has_host, referring.is_not_null()).select("host", "referring").unique()
    is_same = pl.Series("is_same", [_is_same_site(*pair) for pair in hosts.iter_rows()], pl.Boolean)
    marked = marked.join(hosts.with_columns(is_same), on=["host", "referring"], how="left")
    is_own = pl.when(has_host).then("is_same").otherwise(~referring.str.contains(_SEARCH_ENGINE))
    return marked.with_columns(is_own=is_own.fill_null(False)).drop("referring", "is_same")


def _is_same_site(host: str, other: str) -> bool:
    return host == other or _site_of(host[-_LONGEST_HOST:]) == _site_of(other[-_LONGEST_HOST:])


@lru_cache(10_000)
def _site_of(host: str) -> str:
    """For example `shop.co.uk`, or `ann.github.io`. An address is a site by itself."""
    if packed(host):
        return host
    host = host.removeprefix("www.")
    return _suffixes().privatesuffix(host) or host


@cache
def _suffixes() -> PublicSuffixList:
    """The copy that comes with the package. Nothing is fetched."""
    return PublicSuffixList()
