"""Clients that call themselves crawlers. The name is a claim: scanners make it too."""

import polars as pl

# These words end a crawler's name, or nearly so, as in Googlebot, Baiduspider and AhrefsBot-Image.
_NAME = (
    r"(?i-u)((?:[a-z0-9._-]+ ?)?(?:bot|crawler|spider|slurp|externalhit|externalagent|webindexer|archiver)"
    r"|googleother|mediapartners-google|chatgpt-user|barkrowler|yeti|daum(?:oa)?)(?:(?u:[^a-z])|$)"
)
_PHONE = "cubot"  # A maker of phones.
_LONGEST_NAME = 40


def crawler_name(text: pl.Expr) -> pl.Expr:
    """The crawler that a user agent or a `browser` label names, or null."""
    name = text.str.extract(_NAME).str.tail(_LONGEST_NAME)
    return pl.when(name.str.to_lowercase() != _PHONE).then(name)
