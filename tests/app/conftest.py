import contextlib
import http.client
import json
import subprocess
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

from tests.ambusite.conftest import NAMES, SMALL
from tests.support import command, copy_study, edit, find_chromium

SCENARIO = '[[scenarios]]\nname = "<b>Growth</b>"\ngrowth = 1.3\n'


class Server:
    """`ambusite serve`, started as a user starts it."""

    def __init__(self, process):
        self.process, self.address = process, process.stdout.readline().strip()
        parts = urlsplit(self.address)
        self.port, self.token = parts.port, parts.query.removeprefix("token=")

    def send(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=600)
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, path.replace("TOKEN", self.token), body, headers)
        return connection

    def fetch(self, *request, **headers):
        with contextlib.closing(self.send(*request, **headers)) as connection:
            reply = connection.getresponse()
            reply.text = reply.read().decode(errors="replace")
            return reply

    def ask(self, action, **request):
        """The messages of an action, without its progress."""
        reply = self.fetch("POST", f"/TOKEN/ask/{action}", json.dumps(request))
        assert reply.status == 200, reply.text
        return [m for m in map(json.loads, reply.text.splitlines()) if "progress" not in m]

    def upload(self, kind, name, content):
        return self.fetch("PUT", f"/TOKEN/upload/{kind}?name={name}", content)


@contextlib.contextmanager
def serving(*arguments, folder=None):
    words = command("serve", *arguments, "--no-browser", "--effort", "quick")
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, cwd=folder) as process:
        try:
            yield Server(process)
        finally:
            process.kill()


def awkward_study(folder):
    """A small study whose names look like markup, and whose calls are easy to find in a reply."""
    study = copy_study(folder, SMALL + SCENARIO)
    for old, new in zip(("North", "Centre", "South"), NAMES, strict=True):
        edit(study.with_name("stations.csv"), old, new)
    header, *rows = study.with_name("calls.csv").read_text().splitlines()
    study.with_name("calls.csv").write_text("\n".join([header, *(f"CASE-{row}" for row in rows)]))
    return study


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    with serving(study := awkward_study(folder / "inputs"), "--out", folder / "out") as running:
        running.study, running.folder = study, folder / "out" / "app"
        (running.scene,) = running.ask("scene")
        yield running


@pytest.fixture(scope="session")
def priced(tmp_path_factory):
    """The small study with prices, a budget and a scenario."""
    folder = tmp_path_factory.mktemp("priced")
    costs = '[costs]\nunit_hour = 100\nmove = 250_000\nbudget = 300_000\ncurrency = "$"\n'
    study = copy_study(folder / "in puts", SMALL + SCENARIO + costs)
    with serving(study, "--out", folder / "out") as running:
        running.study, running.folder = study, folder / "out" / "app"
        yield running


@pytest.fixture
def tabs():
    """Opens pages. None may complain, show an alert, or ask anything of another address."""
    problems, requests, homes = [], [], []

    def answer(dialog):
        if dialog.type != "beforeunload" and not dialog.message.startswith("Delete "):
            problems.append(dialog.message)
        dialog.accept()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium())
        context = browser.new_context(viewport={"width": 1366, "height": 768})
        context.set_default_timeout(300_000)
        context.on("console", lambda message: problems.append(message.text))
        context.on("weberror", lambda error: problems.append(error.error))
        context.on("dialog", answer)
        context.on("request", lambda request: requests.append(request.url))

        def open_tab(server, more=""):
            homes.append(f"http://127.0.0.1:{server.port}/")
            page = context.new_page()
            page.goto(server.address + more)
            return page

        yield open_tab
    # A page that outlives its server goes on asking whether the study has changed.
    assert not [problem for problem in problems if "ERR_CONNECTION" not in str(problem)]
    assert requests and all(url.startswith(tuple(homes)) for url in requests)
