import shutil
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import yaml
from scipy.io import savemat

from stacnn.io.datasets import is_at_hand, load_public
from stacnn.utils.config import CONF_DIR
from stacnn.utils.errors import StacnnError
from tests.io import made_up

# Each set's subject 2: its files, how to make one up, and the parts of its runs.
SETS = {
    "bnci2014_008": (["A02.mat"], made_up.write_matrix, [""]),
    "bnci2014_009": (["A02S.mat"], made_up.write_matrix, [""]),
    "bnci2015_003": (["s2.mat"], made_up.write_guger, ["train", "test"]),
    "bnci2015_010": (["RSVP_VPgcb.mat"], made_up.write_rsvp, ["train", "test"]),
    "bnci2015_013": (
        ["Subject02_s1.mat", "Subject02_s2.mat"],
        made_up.write_errp,
        ["train", "train", "test", "test"],
    ),
    "bnci2020_002": (["P02.mat"], made_up.write_n2pc, [""]),
}


@pytest.fixture(autouse=True)
def mirror(monkeypatch):
    """A loopback server that stands in for every address; `replies` maps path to (body, length)."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            body, length = server.replies.get(self.path, (b"", 0))
            self.send_response(200 if body else 404)
            if length is not None:
                self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *args):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.replies, server.asked = {}, []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("STACNN_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
        server.shutdown()


@pytest.mark.parametrize("name", SETS)
def test_each_set_is_downloaded_once_and_read(tmp_path, mirror, name):
    files, write, parts = SETS[name]
    for file in files:
        content = write(tmp_path / file).read_bytes()
        mirror.replies[f"/{name}/{file}"] = content, len(content)
    config = yaml.safe_load((CONF_DIR / "data" / f"{name}.yaml").read_text(encoding="utf-8"))
    for _ in range(2):
        runs = load_public(config["name"], 2, tmp_path / "root")
    assert len(mirror.asked) == len(files)
    assert [run.events["part"][0] for run in runs] == parts
    assert all({0, 1} <= set(run.events["label"]) for run in runs)
    assert set(runs[0].events["subject"]) == {"gcb" if name == "bnci2015_010" else "2"}
    assert sorted(path.name for path in (tmp_path / "root" / name).iterdir()) == files


def test_files_in_the_root_are_used_as_they_are(tmp_path, mirror):
    for number in range(1, 9):
        made_up.write_matrix(tmp_path / f"A0{number}.mat")
    runs = load_public("bnci2014_008", None, tmp_path)
    assert is_at_hand("bnci2014_008", None, tmp_path)
    assert not is_at_hand("bnci2014_009", 1, tmp_path)
    assert [run.events["subject"][0] for run in runs] == list("12345678")
    assert mirror.asked == []


CAUSES = {
    "404": "answered 404",
    "broke off": "ended before the file",
    "silent cut": "ended before the file",
    "login page": "a web page",
    "offline": "no connection",
    "no TLS": r"secure \(TLS\) connection failed",
    "certificate": r"TLS \(SSL\) certificate could not be verified.*REQUESTS_CA_BUNDLE",
}


def serve_self_signed(server, folder):
    if not shutil.which("openssl"):
        pytest.skip("making a certificate needs openssl")
    pem = folder / "own.pem"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=127.0.0.1"
    subprocess.run([*command.split(), "-keyout", pem, "-out", pem], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)

    def accept():
        connection, address = server.socket.accept()
        return context.wrap_socket(connection, server_side=True), address

    server.get_request = accept


@pytest.mark.parametrize("fault", CAUSES)
def test_a_failed_download_leaves_nothing_and_says_what_to_put_where(
    tmp_path, mirror, monkeypatch, fault
):
    content = made_up.write_guger(tmp_path / "s2.mat").read_bytes()
    mirror.replies["/bnci2015_003/s2.mat"] = {
        "broke off": (content[:9000], len(content)),
        "silent cut": (content[:9000], None),
        "login page": (b"<html>Sign in</html>", 20),
    }.get(fault, (b"", 0))
    if fault == "offline":
        mirror.shutdown()
        mirror.server_close()
    if fault in ("no TLS", "certificate"):
        monkeypatch.setenv("STACNN_MIRROR", f"https://127.0.0.1:{mirror.server_port}")
    if fault == "certificate":
        serve_self_signed(mirror, tmp_path)
    root = tmp_path / "root"
    message = rf"{CAUSES[fault]}.*\nFetch https?://127\S+/s2\.mat"
    with pytest.raises(StacnnError, match=message) as error:
        load_public("bnci2015_003", 2, root)
    assert str(root / "bnci2015_003" / "s2.mat") in str(error.value)
    assert not [path for path in root.rglob("*") if path.is_file()]


@pytest.mark.parametrize("with_length", [True, False])
def test_a_whole_download_that_cannot_be_read_is_kept(tmp_path, mirror, with_length):
    savemat(tmp_path / "s2.mat", {"s2": {"train": made_up.microvolts(12)}})
    content, root = (tmp_path / "s2.mat").read_bytes(), tmp_path / "root"
    mirror.replies["/bnci2015_003/s2.mat"] = content, len(content) if with_length else None
    for message in (r"(?s)is kept as.*\n\S+s2\.mat: train has 12 values", "train has 12 values"):
        with pytest.raises(StacnnError, match=message) as error:
            load_public("bnci2015_003", 2, root)
        assert "server" not in str(error.value)
    assert [path.read_bytes() for path in root.glob("*/*")] == [content]
    assert len(mirror.asked) == 1


def test_a_wrong_subject_is_refused_before_any_download(tmp_path, mirror):
    with pytest.raises(StacnnError, match=r"data\.subject must be 1 to 12, or one of fat"):
        load_public("bnci2015_010", ["fat", 13], tmp_path)
    assert mirror.asked == []
