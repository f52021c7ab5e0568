"""Redraw the tutorial's pictures, by running its commands on its simulated recordings.

python docs/scripts/pictures.py    # needs Chromium on PATH
"""

import base64
import contextlib
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from stacnn.cli.main import main

DOCS = Path(__file__).resolve().parents[1]
# The run and the title of each figure that is taken from a report.
FIGURES = {
    "repetitions": ("auto", "Accuracy and ITR by repetition"),
    "attention": ("sta", "Attention and saliency"),
    "blanking": ("sta", "Blanking curves"),
}
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
FREEZE = "window.requestAnimationFrame = () => 0"


def picture(name: str) -> Path:
    return DOCS / "images" / f"tutorial-{name}.png"


def follow_tutorial() -> None:
    runpy.run_path(str(DOCS / "scripts" / "record.py"))
    tutorial = (DOCS / "tutorial.md").read_text("utf-8")
    for command in re.findall(r"(?m)^stacnn ((?:train|compare) .*)", tutorial):
        main(shlex.split(command))


def save_pictures() -> None:
    shutil.copy("runs/comparison/comparison.png", picture("comparison"))
    for name, (run, title) in FIGURES.items():
        report = Path("runs", run, "report.html").read_text("utf-8")
        [image] = re.findall(rf'alt="{title}" src="data:image/png;base64,([^"]*)', report)
        picture(name).write_bytes(base64.b64decode(image))
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_page(viewport={"width": 1040, "height": 800})
        page.goto(Path("runs/auto/report.html").resolve().as_uri())
        height = page.locator("h2").first.bounding_box()["y"] - 10
        page.screenshot(
            path=picture("report"), clip={"x": 0, "y": 0, "width": 1040, "height": height}
        )
        save_speller(browser.new_page(viewport={"width": 1200, "height": 720}))


def save_speller(page: Page) -> None:
    words = "speller --decoder runs/auto --layout full --language en --completions"
    words += " --threshold 0.99 --port 0 --no-browser"
    command = [shutil.which("stacnn", path=Path(sys.executable).parent), *words.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            addresses = (re.search(r"http://[\d.:]+", line) for line in server.stdout)
            page.goto(next(filter(None, addresses))[0])
            page.click("#checked")
            page.fill("#spelling [name=text]", "hello, may i have some water?")
            page.check("#fast")
            page.click("#spelling button")
            page.click("#warning .primary")
            typed = "document.querySelector('#text').textContent.endsWith('SOME W')"
            page.wait_for_function(f"() => {typed} && (fast.click(), true)", timeout=600_000)
            # The script that waits for a flash also freezes the page, so the picture has it.
            page.wait_for_function(f"() => document.querySelector('#stage .lit') && ({FREEZE})")
            page.screenshot(path=DOCS / "images" / "speller.png")
        finally:
            server.terminate()
            server.communicate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow_tutorial()
        save_pictures()
