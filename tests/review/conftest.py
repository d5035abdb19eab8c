import json
import os
import shutil
import sys
from contextlib import ExitStack, closing
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from helios_stream.cli.main import main
from tests.review import traffic
from tests.support.needs import need
from tests.support.processes import Pipeline

_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
]
_PATIENCE_MS = 30_000  # It only ends a test that would hang.


@pytest.fixture(scope="module")
def browser():
    """For a module only, as Playwright keeps an event loop running in this thread."""
    need(shutil.which("chromium"), "Chromium, from the Debian package chromium")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS)


@pytest.fixture
def new_page(browser):
    """Makes pages. The test fails if one asks another host, opens a dialog, errs or breaks its policy."""
    faults = []

    def on_request(request):
        if urlsplit(request.url).hostname not in (None, "127.0.0.1", "localhost"):
            faults.append(request.url)

    with ExitStack() as stack:

        def make(width=1280, **options):
            viewport = {"width": width, "height": 800}
            page = stack.enter_context(closing(browser.new_context(viewport=viewport, **options))).new_page()
            page.set_default_timeout(_PATIENCE_MS)
            page.on("request", on_request)
            page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
            page.on("pageerror", faults.append)
            page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
            return page

        yield make
    assert faults == []


@pytest.fixture(scope="module")
def fleet(cluster, tmp_path_factory):
    """A running worker. Windows up to FIRST_ATTACKED are published, and the one after is open."""
    with closing(Pipeline(cluster, tmp_path_factory.mktemp("fleet"), 1, ["--lateness", "0"])) as pipeline:
        pipeline.produce(traffic.events(range(traffic.FIRST_ATTACKED + 2)))
        pipeline.url = pipeline.start().url
        pipeline.await_windows(traffic.FIRST_ATTACKED + 1)
        yield pipeline


@pytest.fixture(scope="session")
def log(tmp_path_factory):
    """The same traffic as the fleet's, in a file."""
    path = tmp_path_factory.mktemp("log") / "it's a.log"
    return traffic.write(path, traffic.events(range(traffic.FIRST_ATTACKED + 2)))


@pytest.fixture
def command(monkeypatch, capfd, tmp_path):
    """Runs `helios` in this process, in the test's own folder, which spares the start of a new one."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("HELIOS_")]:
        monkeypatch.delenv(name)

    def run(*arguments, expect=0):
        monkeypatch.setattr(sys, "argv", ["helios", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capfd.readouterr()
        assert (ended.value.code or 0) == expect, err
        objects = [json.loads(line) for line in out.split("\n")[:-1]] if "--json" in arguments else None
        return SimpleNamespace(out=out, err=err, objects=objects)

    return run
