"""The site that `make docs` builds."""

import re
import runpy
import subprocess
import sys

import pytest

from stacnn.cli.train import compose
from tests.live.speller.conftest import browser  # noqa: F401
from tests.test_docs import PATIENCE, PUBLIC, ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("mkdocs")
    folder = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    done = subprocess.run(build, cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return folder


def test_the_site_is_whole_and_needs_no_network(site):
    pages = {path.stem: path.read_text("utf-8") for path in site.glob("*.html")}
    assert [name for name in PUBLIC if f'id="{name}"' not in pages["api"]] == []
    for example in (ROOT / "examples").glob("*.py"):
        assert f'<span class="filename">examples/{example.name}' in pages["examples"]
    loaded = r'<(?:script|link|img|iframe)[^>]* (?:src|href)="((?:https?:)?//[^"]*)'
    assert re.findall(loaded, "".join(pages.values())) == []
    assert "training.weight_decay" in pages["keys"]
    assert "oc.select" not in pages["keys"]


def test_the_site_can_be_searched_from_disk(site, browser):  # noqa: F811
    page = browser.new_page()
    page.goto((site / "index.html").as_uri())
    page.locator(".md-search__input").press_sequentially("weight_decay")
    page.locator(".md-search-result__link[href*='keys.html']").first.click(timeout=1000 * PATIENCE)
    page.wait_for_url("**/keys.html*")


def test_the_reference_explains_every_key():
    keys_of = runpy.run_path(str(ROOT / "docs/scripts/keys.py"))["keys_of"]
    patterns = re.findall(r"(?m)^::: (conf/.*)", (ROOT / "docs/keys.md").read_text("utf-8"))
    rows = [row for pattern in patterns for path in ROOT.glob(pattern) for row in keys_of(path)]
    assert [key for key, _, meaning in rows if not meaning] == []
    listed, config = {row[0].strip("`") for row in rows}, compose(["data=recordings"])
    for group in ("data", "training", "protocol", "decision", "trainer"):
        assert {
            f"{group}.{key}" for key in config[group].keys() - {"name", "scheme", "_target_"}
        } <= listed
