"""The tables of kinds and signs, and the reader of published incidents."""

import ast
import json
from pathlib import Path

import pytest

import helios_stream
from helios_stream import HeliosError
from helios_stream.analysis.incidents import signals
from helios_stream.analysis.incidents.describe import SENTENCES
from helios_stream.analysis.incidents.kind_table import KINDS
from helios_stream.analysis.incidents.published import main_sign, read_incident
from helios_stream.analysis.incidents.signs import SIGNS
from helios_stream.analysis.incidents.watch import Watch
from helios_stream.review.incidents.next_steps import next_steps
from helios_stream.review.verdicts import patterns_for
from helios_stream.simulator import StoryFleet, render
from tests.support.incidents import SCHEMA, outcome, table_of

PACKAGE = Path(helios_stream.__file__).parent
SIGN_OF_STORY = {
    "probe": "probes",
    "guess-form": "guesses",
    "guess-right-form": "login",
    "use-shell": "new_script",
    "inject-sql": "payloads",
    "flood-search": "surge",
    "download-settings": "served",
    "scrape": "many_pages",
}


@pytest.fixture(scope="module")
def incidents():
    """The last incident of each story."""
    table = table_of(b"".join(map(render, StoryFleet(0, list(SIGN_OF_STORY)).batches())))
    found = {}
    for entity, own in signals.in_order(table):
        watch = Watch(entity)
        watch.see(own)
        found[entity.removesuffix(".example")] = outcome(watch)[-1]
    return found


def encoded(incident, without=None, **changes):
    return json.dumps({name: value for name, value in incident.items() if name != without} | changes).encode()


def test_the_manual_lists_every_sign_with_its_kind(incidents):
    manual = (PACKAGE.parent / "docs/incidents.md").read_text()
    rows = [f"| `{one['signs'][0]}` | `{one['kind']}` |" for one in incidents.values()]
    assert [row for row in rows if row not in manual] == []


def test_each_finding_has_its_sign_and_each_sign_a_story_and_a_sentence(incidents):
    assert {story: one["signs"] for story, one in incidents.items()} == {
        story: [sign] for story, sign in SIGN_OF_STORY.items()
    }
    assert set(SIGN_OF_STORY.values()) == SIGNS.keys() == SENTENCES.keys()
    assert list(KINDS) == SCHEMA.schema["properties"]["kind"]["enum"]


@pytest.mark.parametrize("story", SIGN_OF_STORY)
def test_the_reader_fills_in_the_signs_that_release_1_1_lacked(incidents, story):
    assert read_incident(encoded(incidents[story], without="signs")) == incidents[story]


def test_a_sign_of_a_later_release_is_kept_and_passed_over(incidents):
    shell = incidents["use-shell"]
    both = read_incident(encoded(shell, signs=["not_yet_known", "login", "new_script"]))
    assert (both["signs"][0], main_sign(both).name) == ("not_yet_known", "new_script")
    assert main_sign(read_incident(encoded(shell, signs=["not_yet_known"]))).name == "login"


def test_the_reader_refuses_what_is_no_incident(incidents):
    with pytest.raises(HeliosError, match="version 2"):
        read_incident(encoded(incidents["probe"], schema=2))
    for kind in ("other", None, []):
        with pytest.raises(ValueError, match="kind"):
            read_incident(encoded(incidents["probe"], kind=kind))


def test_decisions_follow_the_sign_whatever_the_summary_says(incidents):
    shell, login = incidents["use-shell"], incidents["guess-right-form"]

    def decisions(incident):
        return next_steps(incident), patterns_for(incident, "benign")

    assert decisions(shell | {"summary": login["summary"]}) == decisions(shell)
    assert decisions(login | {"summary": shell["summary"]}) == decisions(login)
    assert [list(patterns_for(one, "benign")[0]) for one in (shell, login)] == [["path"], ["client_ip"]]


def test_outside_the_analysis_only_the_simulators_stories_name_a_kind():
    """Any other code asks the table of kinds, so that no two lists of kinds can disagree."""

    def names_a_kind(file):
        if file.suffix != ".py":
            return any(f"{quote}{name}{quote}" in file.read_text() for name in KINDS for quote in "'\"")
        words = {name.upper() for name in KINDS} | KINDS.keys()
        nodes = ast.walk(ast.parse(file.read_text()))
        return any(
            getattr(node, part, None) in list(words) for node in nodes for part in ("value", "name", "attr")
        )

    files = [file for ending in ("py", "html", "js") for file in PACKAGE.rglob(f"*.{ending}")]
    naming = {file.relative_to(PACKAGE).as_posix() for file in files if names_a_kind(file)}
    assert {name for name in naming if not name.startswith("analysis/")} == {"simulator/stories/attacks.py"}
