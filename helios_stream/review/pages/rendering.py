"""The templates and the static files. Whatever text a template prints is escaped, and made printable."""

from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from markupsafe import Markup, escape

from helios_stream.analysis.records import iso
from helios_stream.analysis.wording import counted, is_fall, percent
from helios_stream.logs.advice import shown
from helios_stream.review import verdicts
from helios_stream.review.archive.base import finding_in
from helios_stream.review.evidence.model import TITLES
from helios_stream.review.finding import read_time
from helios_stream.review.incidents.followed import is_followable
from helios_stream.review.incidents.next_steps import next_steps
from helios_stream.review.pages import charts, wording
from helios_stream.version import __version__

if TYPE_CHECKING:
    from jinja2 import Environment

TARGET_NAMES = {
    "modsecurity": "ModSecurity",
    "nginx": "nginx",
    "cloudflare": "Cloudflare",
    "aws-waf": "AWS WAF",
    "cloud-armor": "Cloud Armor",
}
_STYLES = ("base.css", "parts.css", "charts.css", "incidents.css")
_LONGEST_TEXT = 4000


def render(template: str, /, **values: Any) -> Markup:
    return Markup(_environment().get_template(template).render(values))


def prepare() -> None:
    """Compile the templates now, while there is time to spare."""
    for template in _environment().list_templates():
        _environment().get_template(template)


def nouns(entity_field: str) -> dict[str, str]:
    """What the pages call `one` entity, and `many`."""
    return (
        {"one": "site", "many": "sites"} if entity_field == "host" else {"one": "entity", "many": "entities"}
    )


@cache
def static(name: str) -> str:
    """`helios.css` is the style sheets joined."""
    names = _STYLES if name == "helios.css" else (name,)
    return "".join(files(__package__).joinpath("static", one).read_text(encoding="utf-8") for one in names)


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        finalize=_printable,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    words = (
        wording.amount,
        counted,
        wording.ordinal,
        percent,
        wording.moment,
        wording.minute,
        wording.length_in_words,
        wording.period,
    )
    # `verbatim` is for what must not be cut: links, commands, and rules with their line ends.
    environment.filters |= {word.__name__: word for word in (*words, iso, shown, read_time)} | {
        "verbatim": escape
    }
    helpers = (
        *(charts.time_chart, charts.trail_columns, charts.stacked_chart, charts.area, wording.ticks),
        *(
            verdicts.covering,
            verdicts.is_expired,
            verdicts.can_judge,
            finding_in,
            is_followable,
            is_fall,
            next_steps,
        ),
    )
    environment.globals |= {helper.__name__: helper for helper in helpers}
    environment.globals |= {"version": __version__, "evidence_titles": TITLES, "target_names": TARGET_NAMES}
    return environment


def _printable(value: object) -> object:
    """A control character or a change of writing direction would let one label pass for another."""
    is_plain = isinstance(value, str) and not isinstance(value, Markup)
    return shown(str(value), _LONGEST_TEXT) if is_plain else value
