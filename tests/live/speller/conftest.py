import shutil
from contextlib import ExitStack
from functools import cache

import pytest

from stacnn.cli.speller import opened
from stacnn.cli.speller_training import check_words
from tests.live.speller.serving import QUICK, arguments, serving
from tests.live.speller.standin import Amplifier, StandIn
from tests.runs import train

OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


_checked_once = cache(lambda *words: check_words(list(words)))


@pytest.fixture(autouse=True)
def composing_once(monkeypatch):
    """Hydra takes most of a session's start, and most tests give it the same words."""
    monkeypatch.setattr(
        "stacnn.cli.speller_training.check_words", lambda words: _checked_once(*words)
    )


@pytest.fixture(scope="module")
def browser():
    """For one module only, as playwright keeps an event loop running in this thread."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on PATH")
    playwright.expect.set_options(timeout=150_000)
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=path, args=OFFLINE)
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    """A tab that must raise no error and ask nothing of any other host."""
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    context.set_default_timeout(150_000)
    tab, faults = context.new_page(), []
    tab.on("pageerror", lambda error: faults.append(error.stack))
    tab.on("console", lambda line: line.type == "error" and faults.append(line.text))
    tab.on("request", lambda sent: sent.url.startswith("http://127.0.0.1:") or faults.append(sent))
    yield tab
    context.close()
    # A page whose server has ended looks for it until it returns.
    assert [fault for fault in faults if "ERR_CONNECTION_" not in str(fault)] == []


@pytest.fixture
def serve(tmp_path):
    """Start the speller, saving in tmp_path/out, and return its address."""
    pytest.importorskip("aiohttp")
    with ExitStack() as stack:
        yield lambda *words: stack.enter_context(serving("--out", tmp_path / "out", *QUICK, *words))


@pytest.fixture
def sit(tmp_path, monkeypatch):
    """Start a session in tmp_path, after ending the last one, and return its stand-in page.

    With `--signal`, the page's `cap` is the amplifier.
    """
    pytest.importorskip("aiohttp")
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack:

        def start(*words, out="out", **options):
            stack.close()
            cap = Amplifier()
            monkeypatch.setattr("stacnn.live.speller.sources.StreamSource", lambda *_, **__: cap)
            folder = ("--out", out) if out else ()
            server = stack.enter_context(opened(arguments(*folder, *QUICK, *words)))
            page = cap.page = StandIn(server.session, **options)
            page.cap = cap
            return page

        yield start


@pytest.fixture(scope="session")
def small_decoder(tmp_path_factory):
    """What `train.py` makes of simulated participant 1, on a matrix of nine."""
    out = tmp_path_factory.mktemp("small") / "run"
    train(out, "data=matrix", "data.layout=[ABC,DEF,'G_<']", "data.causal=true", "data.sfreq=32")
    return out
