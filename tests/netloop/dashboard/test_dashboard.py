"""The dashboard in a real Chromium."""

import http.client
import json
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

SCRIPT = "<script>alert(1)</script>"  # the name of a node in the `awkward` scenario, which must be shown as text


@pytest.fixture
def page():
    """A browser page. The test fails if the page logs an error, opens a dialog or contacts another host."""
    chromium = shutil.which("chromium")
    if not chromium:
        pytest.skip("Chromium is not on the PATH")
    problems = []

    def check_console_message(message):
        if message.type == "error":
            problems.append(message.text)

    def check_request(request):
        if "//127.0.0.1:" not in request.url:
            problems.append(request.url)

    with sync_playwright() as playwright:
        options = ["--no-sandbox", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        page = playwright.chromium.launch(executable_path=chromium, args=options).new_page()
        page.on("console", check_console_message)
        page.on("pageerror", problems.append)
        page.on("dialog", problems.append)
        page.on("request", check_request)
        expect.set_options(timeout=30_000)
        yield page
        assert not problems


@pytest.fixture
def serve():
    """A function that serves the dashboard of a run folder until the test ends, and returns its URL."""
    with ExitStack() as stack:

        def start(folder):
            command = [sys.executable, "-m", "netloop", "dashboard", folder, "--json"]
            server = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
            stack.callback(server.kill)
            return json.loads(server.stdout.readline())["url"]

        yield start


@pytest.fixture
def live(cli, write_scenario, awkward):
    """A detached run with a dashboard, as `netloop run --json` describes it."""
    options = "--duration=10min", "--set=demands.0.rate=8Mbps", "--workers=2", "--detach", "--dashboard", "--json"
    run = cli("run", write_scenario(awkward), *options).json
    yield run
    cli("stop", run["id"])


def events_of(run):
    return tomllib.loads(Path(run["out"], "scenario.toml").read_text(encoding="utf-8")).get("events", [])


def test_clicks_and_sliders_send_events_whose_effects_the_page_shows(live, page, cli):
    page.goto(live["dashboard"])
    expect(page.locator("#lateness .legend")).to_be_visible()
    page.get_by_label(f"link {SCRIPT}→=1+1").click()
    expect(page.locator("#load .legend")).to_contain_text(f"{SCRIPT}→=1+1")
    page.fill("#rate", "40Mbps")
    page.get_by_text("Add cross traffic").click()
    page.wait_for_function("() => document.getElementById('drops').data[0].y.at(-1) > 4000")
    page.get_by_role("button", name="Cut").click()
    expect(page.locator(".link.down")).to_have_count(2)
    page.get_by_label(f"node {SCRIPT}").locator("circle").click()
    page.get_by_role("button", name="Crash").click()
    expect(page.locator(".node.crashed text")).to_have_text(SCRIPT)
    page.locator("#loss").fill("0.3")
    expect(page.locator("#events")).to_contain_text("loss=0.3")
    assert [event["kind"] for event in events_of(live)] == ["cross", "link", "crash", "asynchrony"]
    page.close()
    assert [run["state"] for run in cli("ps", "--json").json["runs"]] == ["running"]


def test_only_the_page_itself_can_send_events(live):
    address = urlsplit(live["dashboard"])
    token = address.query.removeprefix("token=")
    valid_headers = {"Host": address.netloc, "Origin": f"http://{address.netloc}", "X-Token": token}

    def status(headers):
        connection = http.client.HTTPConnection(address.netloc)
        connection.request("POST", "/api/events", json.dumps({"kind": "crash", "node": "a"}), headers)
        return connection.getresponse().status

    for name in valid_headers:
        assert status(valid_headers | {name: "other.invalid"}) == 403, name
    assert events_of(live) == []
    assert status(valid_headers) == 200


@pytest.mark.slow
def test_a_finished_run_of_200_nodes_replays_with_a_slider(virtual, serve, page):
    links = [{"from": node, "to": (node + step) % 200} for node in range(200) for step in (1, 14)]
    cut = {"at": 10, "for": 5, "kind": "link", "link": [0, 1], "up": False}
    tables = {"duration": 20, "topology": {"links": links}, "demands": [{"from": 0, "to": 15, "rate": "120Mbps"}]}
    page.goto(serve(virtual(tables | {"events": [cut]}).summary.out))
    expect(page.locator("#clock")).to_have_text("20 / 20 s")
    expect(page.locator(".node")).to_have_count(200)
    page.locator("#time").fill("12")
    expect(page.locator(".link.down")).to_have_count(2)
    page.get_by_role("button", name="Play").click()
    expect(page.locator(".link.down")).to_have_count(0)
    expect(page.locator("#asynchrony input").first).to_be_disabled()
