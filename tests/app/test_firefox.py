"""The app in Firefox, which is driven by WebDriver BiDi, since Playwright needs its own build."""

import base64
import contextlib
import itertools
import json
import os
import re
import shutil
import subprocess
import time

import pytest
from websockets.sync.client import connect

pytestmark = pytest.mark.slow
# Firefox is to talk to the app alone.
PREFERENCES = {"network.dns.disabled": True, "network.connectivity-service.enabled": False}


@contextlib.contextmanager
def firefox(profile):
    """A function that sends one command."""
    if not (program := shutil.which("firefox-esr") or shutil.which("firefox")):
        assert not os.environ.get("CI"), "Firefox is missing"
        pytest.skip("needs Firefox on the PATH")
    lines = (f'user_pref("{key}", {json.dumps(value)});\n' for key, value in PREFERENCES.items())
    (profile / "user.js").write_text("".join(lines))
    words = [program, "--headless", "--remote-debugging-port", "0", "--profile", str(profile)]
    environment, numbers = os.environ | {"HOME": str(profile)}, itertools.count()
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, env=environment) as browser:
        try:
            address = next(filter(None, (re.search(r"ws://\S+", x) for x in browser.stderr)))[0]
            with connect(f"{address}/session", max_size=None, proxy=None) as socket:

                def send(method, **params):
                    number = next(numbers)
                    socket.send(json.dumps({"id": number, "method": method, "params": params}))
                    while (reply := json.loads(socket.recv(120))).get("id") != number:
                        pass
                    assert reply["type"] == "success", reply
                    return reply["result"]

                send("session.new", capabilities={})
                yield send
        finally:
            browser.kill()


def test_firefox_opens_the_app_changes_a_plan_and_prints_its_report(priced, tmp_path):
    with firefox(tmp_path) as send:
        tab = send("browsingContext.create", type="tab")["context"]

        def value_of(expression):
            """Wait until an expression has a value."""
            for _ in range(900):
                given = {
                    "expression": expression,
                    "target": {"context": tab},
                    "awaitPromise": False,
                }
                if value := send("script.evaluate", **given).get("result", {}).get("value"):
                    return value
                time.sleep(0.2)
            raise TimeoutError(expression)

        def click(name):
            value_of(f'document.getElementById("{name}").click() ?? true')

        final = "document.querySelector(\"#figures[data-share='1'] {}\").textContent"
        send("browsingContext.navigate", context=tab, url=f"{priced.address}&page=set-up")
        assert value_of('document.getElementById("stations-rows-0-name").value') == "North"
        send("browsingContext.navigate", context=tab, url=priced.address, wait="complete")
        value_of(final.format("h1"))
        for button in ("new-plan", "add"):
            click(button)
        change = value_of(final.format("#change-figure"))
        click("report")
        report = value_of('document.querySelector("#work a.main").href')
        send("browsingContext.navigate", context=tab, url=report, wait="complete")
        assert value_of('document.getElementById("change-p90").textContent') == change
        value_of('document.querySelectorAll(".chart .main-svg").length')
        printed = base64.b64decode(send("browsingContext.print", context=tab)["data"])
    (tmp_path / "report.pdf").write_bytes(printed)
    assert printed.startswith(b"%PDF") and len(printed) > 50_000
