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
    expect(page.locator("#age .legend")).to_contain_text("mean")
    expect(page.locator("#health")).to_contain_text("host")
    page.get_by_label(f"link {SCRIPT}→=1+1").click()
    expect(page.locator("#load .legend")).to_contain_text(f"{SCRIPT}→=1+1")
    page.fill("#rate", "40Mbps")
    page.get_by_text("Add cross traffic").click()
    page.locator("#drops").scroll_into_view_if_needed()
    page.wait_for_function("() => document.getElementById('drops').data[0].y.at(-1) > 4000")
    page.select_option("#pattern", "tcp")
    page.get_by_text("Add cross traffic").click()
    page.locator("#windows").scroll_into_view_if_needed()
    expect(page.locator("#windows .legend")).to_contain_text(f"cross: {SCRIPT}→=1+1")
    page.get_by_role("button", name="Cut").click()
    expect(page.locator(".link.down")).to_have_count(2)
    page.get_by_label(f"node {SCRIPT}").locator("circle").click()
    page.get_by_role("button", name="Crash").click()
    expect(page.locator(".node.crashed text")).to_have_text(SCRIPT)
    page.locator("#loss").fill("0.3")
    expect(page.locator("#events")).to_contain_text("loss=0.3")
    assert [event["kind"] for event in events_of(live)] == ["cross", "cross", "link", "crash", "asynchrony"]
    assert events_of(live)[1]["connections"] == 8
    page.close()
    assert [run["state"] for run in cli("ps", "--json").json["runs"]] == ["running"]


def newest(plot, line):
    """Returns the JavaScript for the newest value of a plotted line."""
    return f"document.getElementById('{plot}')?.data?.find(line => line.name === '{line}')?.y.at(-1)"


def move_slider(page, slider, text):
    """Drags a slider to the right until it shows this text, and lets it go."""
    page.locator(slider).evaluate(
        """(input, text) => {
          while (document.getElementById(`${input.id}-value`).value !== text && input.value < 0.999) {
            input.stepUp();
            input.dispatchEvent(new Event("input"));
          }
          input.dispatchEvent(new Event("change"));
        }""",
        text,
    )


@pytest.mark.slow
def test_the_sliders_make_the_first_lesson_oscillate_and_the_replay_shows_them(page, cli, serve):
    run = cli("run", "lesson-queue", "--speed=5", "--duration=500s", "--detach", "--dashboard", "--json").json
    try:
        page.goto(run["dashboard"])
        page.wait_for_function(f"() => {newest('queues', 'switch→sink')} > 990")
        assert page.evaluate(newest("age", "mean")) < 0.3
        move_slider(page, "#delay", "500 ms")
        page.wait_for_function(f"() => {newest('age', 'mean')} > 0.5")
        # docs/tutorials/lesson-queue.md derives a period of 8d + 0.4 s.
        period = page.locator(".chart:has(#queues) .period")
        expect(period).to_contain_text("repeats every")
        assert float(period.inner_text().split()[-2]) == pytest.approx(8 * 0.5 + 0.4, rel=0.15)

        page.fill("#option-target-value", "-5")
        page.keyboard.press("Enter")
        expect(page.locator("#notice.problem")).to_contain_text("target")
        expect(page.locator("#option-target-value")).to_have_value("1000")
        move_slider(page, "#option-target", "1500")
        page.wait_for_function(f"() => {newest('queues', 'switch→sink')} > 1500")
        page.goto("about:blank")
    finally:
        cli("stop", run["id"])

    delay, target = events_of(run)
    assert (delay["delay"], target["kind"], target["target"]) == ("500ms", "protocol", 1500)
    page.goto(serve(run["out"]))
    expect(page.locator("#option-target-value")).to_have_value("1500")
    expect(page.locator("#option-target")).to_be_disabled()
    expect(page.locator("#events")).to_contain_text("protocol target=1500")
    expect(page.locator("#queues")).to_contain_text("target 1500")
    is_faithful = json.loads(Path(run["out"], "summary.json").read_text())["fidelity"]["faithful"]
    expect(page.locator("#health")).to_have_text("host on time" if is_faithful else "host not on time")
    page.locator("#time").fill("1")
    expect(page.locator("#option-target-value")).to_have_value("1000")
    expect(page.locator("#delay-value")).to_have_value("0 s")


# Returns the labels of the map that a link passes through, and the legends that reach out of their cards.
HIDDEN_PARTS = """() => {
  const isIn = ({ x, y }, box) => x >= box.left && x <= box.right && y >= box.top && y <= box.bottom;
  const onLinks = [...document.querySelectorAll(".link line")].flatMap(line => Array.from({ length: 51 }, (_, step) =>
    line.getPointAtLength(line.getTotalLength() * step / 50).matrixTransform(line.getScreenCTM())));
  const labels = [...document.querySelectorAll(".node text")]
    .filter(label => onLinks.some(point => isIn(point, label.getBoundingClientRect())));
  const legends = [...document.querySelectorAll(".legend li, #legend li:not([hidden])")].filter(item => {
    const { right: x, bottom: y } = item.getBoundingClientRect();
    return !isIn({ x, y }, item.closest(".card").getBoundingClientRect());
  });
  return [...labels, ...legends].map(part => part.textContent);
}"""


@pytest.mark.slow
def test_on_a_small_screen_nothing_is_hidden_and_a_link_lists_its_demands(virtual, serve, page):
    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto(serve(virtual("topozoo/Abilene", {"duration": 10}).summary.out))
    expect(page.locator("#health")).to_have_text("virtual time")
    expect(page.locator("#message-key")).to_contain_text("Slopes")
    for part in ("#loss", "#option-period", "#map", "#age .legend", "#lost .legend", "#score .legend"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    expect(page.locator(".node text")).to_have_count(11)
    assert page.evaluate(HIDDEN_PARTS) == []

    page.get_by_label("link Denver→Kansas City").click()
    expect(page.locator("#demands")).to_contain_text("Denver→Kansas City")
    expect(page.locator(".path")).to_have_count(page.locator("#demands i").count())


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


def test_the_map_names_real_hosts_and_marks_the_path_of_their_packets(page, serve):
    page.goto(serve(Path(__file__).parents[2] / "stored/format-8/ping"))
    expect(page.locator(".hosts text")).to_have_text(["client", "server"])
    expect(page.locator("#hosts .legend")).to_contain_text("client→server")
    page.locator("#time").fill("0.5")
    expect(page.locator(".path.host")).to_have_count(2)
    expect(page.locator("#host-key")).to_contain_text("client→server")
    expect(page.locator("#health")).to_contain_text("machine")
