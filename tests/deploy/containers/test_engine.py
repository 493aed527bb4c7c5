"""Engines and Docker settings that a test machine does not have. A small HTTP server on loopback stands in for them."""

import json
import platform
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import docker
import pytest

from netloop.deploy.containers import engine, wheels
from netloop.deploy.containers.compose import compose_file
from netloop.deploy.containers.hosts import HostContainers
from netloop.deploy.containers.image import ensure_image
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.topologies.errors import InputError, RunError


@pytest.fixture
def answers(tmp_path, monkeypatch):
    """Starts the stand-in, and returns its answers by the end of a request's path. Any other path is not found."""
    answers = {"/version": {"ApiVersion": "1.50"}, "/images/json": [], "/images/base/json": {"Id": "sha256:1"}}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            found = [answer for end, answer in answers.items() if self.path.partition("?")[0].endswith(end)]
            self.send_response(200 if found else 404)
            self.end_headers()
            self.wfile.write(json.dumps(found[0] if found else {"message": "not found"}).encode())

        do_POST = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("DOCKER_HOST", f"tcp://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
        monkeypatch.setenv("NETLOOP_BASE_IMAGE", "base")
        (tmp_path / "config.json").write_text("{}")
        yield answers
        server.shutdown()


@pytest.fixture
def build(answers, monkeypatch):
    """Builds the image as far as the engine's part, with no wheels."""
    monkeypatch.setattr("netloop.deploy.containers.image._platform_of", lambda api, base: None)
    monkeypatch.setattr(wheels, "install", lambda *arguments: None)
    return lambda: ensure_image(engine.connect(), print)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("config", [{"credsStore": "gone"}, {"credHelpers": {docker.auth.INDEX_URL: "gone"}}])
@pytest.mark.parametrize("base", ["base", "not-yet-pulled"])
def test_a_stale_credential_helper_is_named_with_the_fix(build, config, base, tmp_path, monkeypatch):
    (tmp_path / "config.json").write_text(json.dumps(config))
    monkeypatch.setenv("NETLOOP_BASE_IMAGE", base)
    with pytest.raises(RunError, match=r"docker-credential-gone not installed.*remove it from `credsStore`"):
        build()


@pytest.mark.parametrize("login", ["text", {"auth": "not base64"}])
def test_a_damaged_login_is_not_taken_for_a_missing_engine(answers, login, tmp_path):
    (tmp_path / "config.json").write_text(json.dumps({"auths": {"example.invalid": login}}))
    with pytest.raises(RunError, match=r"cannot read Docker's config\.json"):
        engine.connect()


def test_a_failed_build_is_seen_without_the_deprecated_field(build, answers):
    answers["/build"] = {"errorDetail": {"code": 100, "message": "apt-get returned a non-zero code"}}
    with pytest.raises(RunError, match="could not be built: apt-get returned a non-zero code"):
        build()


@pytest.mark.parametrize(
    ("option", "user", "userns_mode"),
    [("name=cgroupns", "1000:100", None), ("name=rootless", "0:0", None), ("name=userns", "1000:100", "host")],
)
def test_the_launchers_service_is_the_hosts_user_however_the_engine_maps_ids(
    option, user, userns_mode, answers, read, diamond, tmp_path, monkeypatch
):
    """The mappings are those of "UID/GID mapping" in Docker's manual."""
    answers["/info"] = {"SecurityOptions": ["name=seccomp,profile=builtin", option]}
    monkeypatch.setattr(
        "netloop.deploy.containers.compose.os", SimpleNamespace(getuid=lambda: 1000, getgid=lambda: 100)
    )
    services = compose_file(Plan.of(read(diamond), "docker", 1, None), "image", tmp_path / "out")["services"]
    assert (services["launcher"]["user"], services["launcher"].get("userns_mode")) == (user, userns_mode)
    assert services["node-0"]["user"] == "65534:65534"


@pytest.fixture
def start_hosts(answers, read, diamond, tmp_path, monkeypatch):
    """Starts two hosts, the second with an image that the engine lacks. The `docker` on the PATH is never run."""
    answers["/info"] = {"KernelVersion": platform.release(), "OperatingSystem": "Debian"}
    (tmp_path / "docker").touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    hosts = '[[hosts]]\nname = "x"\nnode = "a"\nimage = "base"\n[[hosts]]\nname = "y"\nnode = "d"\nimage = "absent:1"\n'
    context = SimpleNamespace(plan=SimpleNamespace(scenario=read(diamond + hosts)), progress=Progress(), note=print)
    return lambda: HostContainers(engine.connect(), context, {}).start("netloop")


@pytest.mark.parametrize("elsewhere", [{"KernelVersion": "6.10.14-linuxkit"}, {"OperatingSystem": "Docker Desktop"}])
def test_hosts_are_refused_on_an_engine_in_another_machine(start_hosts, answers, elsewhere):
    answers["/info"] |= elsewhere
    with pytest.raises(RunError, match="need a Docker Engine on this machine's own kernel"):
        start_hosts()


def test_hosts_are_refused_without_the_docker_command(start_hosts, tmp_path):
    (tmp_path / "docker").unlink()
    with pytest.raises(RunError, match="the `docker` command is not on the PATH"):
        start_hosts()


def test_a_pull_that_fails_midway_is_reported_at_the_hosts_image(start_hosts, answers):
    answers["/images/create"] = {"errorDetail": {"message": "no matching manifest"}}
    with pytest.raises(InputError, match=r'hosts\[1\].image: .*"absent:1".*could not pull it: no matching manifest'):
        start_hosts()
