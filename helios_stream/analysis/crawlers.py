"""Clients that call themselves crawlers. The name is a claim: scanners make it too."""

from functools import lru_cache

import numpy as np
import polars as pl

from helios_stream.analysis.cells import Cells, Mask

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


def crawler_cells(cells: Cells) -> Mask:
    """Mark the cells whose `browser` or `user_agent` names a crawler."""
    found = np.zeros(len(cells), dtype=bool)
    for category, codes, names in zip(cells.categories, cells.labels, cells.label_names, strict=True):
        if category in ("browser", "user_agent"):
            found |= _are_crawlers(tuple(names))[codes]
    return found


@lru_cache(2)  # Each call compiles the pattern, and many windows and alerts share their names.
def _are_crawlers(names: tuple[str, ...]) -> Mask:
    labels = pl.lit(pl.Series(names, dtype=pl.String))
    return pl.select(crawler_name(labels).is_not_null()).to_series().to_numpy()
