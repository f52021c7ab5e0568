"""Starting `stacnn speller` inside the test's process, and working its page like a user."""

import argparse
import asyncio
import json
import threading
from contextlib import contextmanager

from stacnn.cli.speller import add_arguments, opened
from stacnn.io import ReadOptions, read

QUICK = ("report=false", "protocol.permutations=0")


def arguments(*words):
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    return parser.parse_intermixed_args(["--port", "0", *map(str, words)])


@contextmanager
def serving(*words):
    """Yield the page's address."""
    with opened(arguments(*words)) as server:
        started, stop = threading.Event(), threading.Event()
        thread = threading.Thread(target=asyncio.run, args=[server.serve(stop.is_set, started.set)])
        thread.start()
        try:
            assert started.wait(120)
            yield server.url
        finally:
            stop.set()
            thread.join()


def events_of(path):
    events = read(path, ReadOptions())[0].events
    return events[events["code"] > 0]


def log_of(path):
    return [json.loads(line) for line in path.with_suffix(".jsonl").read_text().splitlines()]


def visit(page, url):
    page.goto(url)
    wait_for(page, "activity", "idle")


def wait_for(page, key, value):
    """Wait for the page's `activity` or `step`. Polling by frames would draw 60 a second."""
    wait_until(page, f"document.body.dataset.{key} === '{value}'")


def wait_for_text(page, text):
    wait_until(page, f"document.querySelector('#text').textContent === {json.dumps(text)}")


def wait_until(page, expression):
    """Return the expression's value in the first moment that it is true."""
    return page.wait_for_function(f"() => {expression}", polling=50).json_value()


def leave_signal_check(page):
    page.click("#checked")
    wait_until(page, "document.body.dataset.view !== 'signal'")


def switch(page, selector, on=True):
    """Set a checkbox. An answer that is still on its way may set it back for a moment."""
    from playwright.sync_api import expect

    expect(box := page.locator(selector)).to_be_visible()
    if box.is_checked() != on:
        box.click()
    expect(box).to_be_checked(checked=on)


def start(page, form, **fields):
    """Fill in the calibration's or the spelling's form, and get past the warning."""
    for name, value in fields.items():
        page.fill(f"#{form} [name$={name}]", str(value))
    page.click(f"#{form} button")
    if page.is_visible("#warning"):
        page.click("#warning .primary")


def wait_for_result(page):
    wait_until(
        page, "!document.querySelector('#result').hidden || alerts.querySelector('#problems li')"
    )
    assert page.inner_text("#problems") == ""
