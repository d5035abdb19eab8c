"""Every simulated attack gives just its incidents, and no look-alike gives any."""

from random import Random

import pytest

from helios_stream.analysis.incidents import signals
from helios_stream.analysis.incidents.watch import Watch
from helios_stream.simulator import STORIES, StoryFleet, render
from tests.support.incidents import outcome, table_of


@pytest.fixture(scope="module", params=[(0, "combined"), (1, "json")], ids=str)
def fleet(request):
    """Each story, with its signals."""
    seed, log_format = request.param
    fleet = StoryFleet(seed)
    table = table_of(b"".join(render(batch, log_format) for batch in fleet.batches()))
    own = {entity: list(found) for entity, found in signals.in_order(table)}
    return {story.name: (story, own[story.entity]) for story in fleet.stories}


def watched(story, own):
    watch = Watch(story.entity)
    watch.see(own)
    return outcome(watch)


@pytest.mark.parametrize("name", STORIES)
def test_a_story_gives_its_incidents_and_accuses_only_its_attackers(fleet, name):
    story, own = fleet[name]
    incidents = watched(story, own)
    assert sorted((one["kind"], one["severity"]) for one in incidents) == sorted(story.incidents.items())
    assert sorted({client["address"] for one in incidents for client in one["clients"]}) == story.clients


@pytest.mark.parametrize("name", STORIES)
def test_saving_and_idle_time_change_nothing(fleet, name):
    """A stream stops between steps, saves its state, and moves its clock while a site is silent."""
    story, own = fleet[name]
    rng, watch, ended, step = Random(name), Watch(story.entity), [], own[0].first_s // signals.STEP_S
    save_at = set(rng.sample(range(len(own)), 3))
    for index, signal in enumerate(own):
        while step < signal.first_s // signals.STEP_S:
            step = rng.randint(step + 1, signal.first_s // signals.STEP_S)
            watch.advance(step * signals.STEP_S)
        if index in save_at:
            ended += watch.take_ended()
            watch = Watch.load(watch.save())
        watch.see([signal])
    assert ended + outcome(watch) == watched(story, own)


def test_a_downloaded_repository_is_told_in_full(fleet):
    (incident,) = watched(*fleet["download-repository"])
    assert incident["summary"] == "2 clients downloaded /.git/HEAD and 65 other files under /.git/."
    assert (incident["requests"], len(incident["succeeded"]), incident["status"]) == (132, 40, "open")


def test_guessing_says_whether_anyone_got_in(fleet):
    (failed,) = watched(*fleet["guess-wordpress"])
    assert failed["summary"].endswith("made 60 guesses at /xmlrpc.php. None seems to have got in.")
    guessing, intrusion = watched(*fleet["guess-right-form"])
    assert guessing["summary"].endswith("made 40 guesses at /wp-login.php. One seems to have got in.")
    assert intrusion["related"] == [guessing["id"]]
    assert intrusion["succeeded"] == [
        {"method": "POST", "path": "/wp-login.php", "status": 302, "requests": 1}
    ]
    assert [one["path"] for one in intrusion["paths"]] == ["/wp-login.php", "/account"]


def test_an_edge_is_marked_as_shared_and_its_visitors_are_not_counted(fleet):
    (incident,) = watched(*fleet["probe-through-edge"])
    assert incident["summary"].startswith("A client behind 172.70.4.9 made 15 requests")
    assert [client["shared"] for client in incident["clients"]] == [True]


def test_a_flood_counts_all_of_its_requests(fleet):
    (incident,) = watched(*fleet["flood-search"])
    assert incident["summary"] == "200 clients sent 4,000 requests to /search in 4 minutes."
