"""The server's guards, and the command that starts it."""

import http.client
import re
import signal
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from stacnn.cli.speller import opened
from stacnn.live import speller
from stacnn.utils.errors import StacnnError
from tests.live.speller.serving import arguments, serving
from tests.live.speller.standin import StandIn

pytest.importorskip("aiohttp")

FORMAT1 = Path(__file__).parents[2] / "decoder" / "format1"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with serving("--out", tmp_path_factory.mktemp("out")) as url:
        assert urlsplit(url).hostname == "127.0.0.1"
        yield urlsplit(url).port


def get(port, path, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        with connection.getresponse() as response:
            return response.status, response.headers


def test_its_own_page_is_served_and_may_load_nothing_else(port):
    status, headers = get(port, "/")
    assert (status, headers["Content-Security-Policy"].split(";")[0]) == (200, "default-src 'self'")
    assert (
        get(port, "/main.js", Host=f"localhost:{port}")[1].get_content_type() == "text/javascript"
    )
    assert get(port, "/session", Origin=f"http://127.0.0.1:{port}", **UPGRADE)[0] == 101


def test_other_hosts_and_origins_are_refused(port):
    for host in (f"other.example:{port}", f"127.0.0.1.example:{port}", "127.0.0.1"):
        assert get(port, "/", Host=host)[0] == 403
        assert get(port, "/session", Host=host, Origin=f"http://{host}", **UPGRADE)[0] == 403
    for origin in ("http://other.example", f"http://127.0.0.1:{port + 1}", "null"):
        assert get(port, "/", Origin=origin)[0] == 403
        assert get(port, "/session", Origin=origin, **UPGRADE)[0] == 403
    assert get(port, "/session", **UPGRADE)[0] == 403


def test_a_request_names_no_path(port):
    for path in ("/../server.py", "/..%2fserver.py", "/server.py", "/sounds/0", "/report"):
        assert get(port, path)[0] == 404


def test_the_page_makes_no_markup_of_text():
    for path in Path(speller.__file__).with_name("static").iterdir():
        assert not re.search(
            r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|eval\(", path.read_text()
        )


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["--paradigm", "matix"], "Did you mean 'matrix'"),
        (["--paradigm", "n2pc", "--soa", "0.2"], "paper's timing"),
        (["--soa", "175"], "in seconds"),
        (["--layout", "ABC/DE"], "equally long rows"),
        (["--layout", "AB/BA"], "different characters"),
        (["--layout", "fuller/x"], "one of full, classic"),
        (["--text", "Ü"], "has no 'Ü'"),
        (["--threshold", "90"], "at most 1"),
        (["--language", "no such"], "neither a file nor"),
        (["--photodiode", "light"], "needs --signal"),
        (["--signal", "EEG", "--text", "HI"], "for the simulation"),
        (["--sounds", "."], "lacks A.wav"),
        (["--decoder", FORMAT1 / "two_stage.pt", "--paradigm", "rsvp"], "Use --paradigm two_stage"),
        (["--flashing", "adaptiv"], "Did you mean 'adaptive'"),
        (["--flashing", "adaptive", "--paradigm", "covert"], "for matrix and rsvp"),
        (["--no-calibration", "--paradigm", "n2pc"], "cannot start from nothing"),
        (["--no-calibration", "--no-adapt"], "leave --no-adapt out"),
        (["--completions", "--paradigm", "rsvp"], "needs a matrix"),
        (["--earlier-texts", "absent.txt"], "absent.txt"),
        (["--language-model", "any", "--paradigm", "covert"], "no letters"),
        (["decision.rest=false"], "--rest"),
        (["data.layout=[AB,CD]"], "--layout"),
        (["out=elsewhere"], "only under --out"),
        (["data.simulation.noise=0"], "--participant"),
        (["model=atuo"], "auto"),
        (["data.sfreq=-1"], "data.sfreq"),
    ],
)
def test_a_slip_is_named_at_the_start_and_leaves_no_folder(tmp_path, monkeypatch, words, reason):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(StacnnError, match=reason), opened(arguments("--out", "out", *words)):
        pass
    assert list(tmp_path.iterdir()) == []


def test_a_used_folder_or_port_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(StacnnError, match="not empty"), opened(arguments("--out", tmp_path)):
        pass
    with opened(arguments("--out", tmp_path / "out")):
        second = arguments("--out", tmp_path / "out")
        with pytest.raises(StacnnError, match="Another speller"), opened(second):
            pass
    with socket.create_server(("127.0.0.1", 0)) as taken:
        words = arguments("--port", taken.getsockname()[1])
        with pytest.raises(StacnnError, match="another --port"), opened(words):
            pass


def test_a_decoder_of_the_first_format_brings_its_paradigm(tmp_path):
    with opened(arguments("--out", tmp_path, "--decoder", FORMAT1 / "two_stage.pt")) as server:
        page = StandIn(server.session)
        assert page.state["options"]["paradigms"] == [["two_stage", "Two-stage mVEP"]]
        page.spell("A?", repetitions=1)
        page.finish()
        assert (len(page.text), page.refusals) == (2, [])


@pytest.mark.slow
def test_the_command_serves_until_it_is_told_to_end(tmp_path):
    main = "from stacnn.cli.main import main; main()"
    words = ["speller", "data.sfreq=32", "--port", "0", "--no-browser", "--out", tmp_path / "out"]
    with subprocess.Popen(
        [sys.executable, "-c", main, *words], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert "simulated" in process.stdout.readline()
            port = int(re.search(r"127\.0\.0\.1:(\d+)/", process.stdout.readline())[1])
            assert get(port, "/")[0] == 200
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0
    assert list(tmp_path.iterdir()) == []
