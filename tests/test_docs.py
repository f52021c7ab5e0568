"""The manual: its commands and Python in shortened form, its links, its site and the docstrings."""

import asyncio
import inspect
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
import urllib.request
import warnings
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

import stacnn
from stacnn.cli.main import main
from stacnn.cli.train import compose
from tests.live.confined import confine

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md", *MANUAL]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
# The recordings that stand in for a reader's own.
FILES = {
    "day1.dat": "bci2000/eeg3_1.dat",
    "day2.dat": "bci2000/eeg3_2.dat",
    "day1": "muse/p300/session1",
    "day2": "muse/p300/session2",
    "errp": "errp",
    "pictures.npz": "epochs/picture_three.npz",
}
RECORD = "docs/scripts/record.py"  # makes the tutorial's recordings
QUICK = {"report": "false", "protocol.permutations": 0, "trainer.max_steps": 2}
SIMULATED = {"channels": 4, "runs": 2, "selections": 10, "repetitions": 2}
# These start other processes, and tests/cli runs them; here their settings are only resolved.
ELSEWHERE = ("hydra/launcher", "trainer.devices")
PATIENCE = 240  # seconds; the machine may be busy


def by_name(page):
    return page.name


def blocks(page, *languages):
    """Return the language and the text of each block."""
    return re.findall(rf"```({'|'.join(languages)})\n(.*?)```", page.read_text("utf-8"), re.S)


def commands(block):
    lines = re.sub(r"(?m)^python train\.py", "stacnn train", block).replace("\\\n", "")
    return list(filter(None, (shlex.split(line, comments=True) for line in lines.splitlines())))


def all_commands(page):
    return [words for _, block in blocks(page, "sh") for words in commands(block)]


def option(words, name):
    return words[words.index(name) + 1] if name in words else None


def shortened(words, request):
    """Return the arguments of `stacnn train` for a small run of the same kind."""
    flags = [word for word in words if "=" not in word]
    keys = dict(word.split("=", 1) for word in words if "=" in word)
    if any(key in keys for key in ELSEWHERE):
        first = [f"{k}={v if '[' in v else v.split(',')[0]}" for k, v in keys.items()]
        return ["train", "--cfg", "job", *first]
    if "experiment" in keys:
        axis, value = ("model", "dcpm") if "chen" in keys["experiment"] else ("variant", "r_max")
        keys = {"data.subject": "1", axis: value} | keys
        keys |= {key: keys[key].split(",")[0] for key in ("data.subject", axis)}
    if "-m" in flags:
        swept = [
            key for key in ("data.subject", "seed") if re.fullmatch(r"[\d,]+", keys.get(key, ""))
        ]
        keys |= {key: keys[key].split(",")[0] for key in swept}
    if "hydra.sweeper.n_trials" in keys:
        keys["hydra.sweeper.n_trials"] = int(keys["hydra.sweeper.n_trials"]) // 10
    chosen = [f"{key}={keys[key]}" for key in ("data", "experiment", "data.source") if key in keys]
    data = compose(chosen if keys.get("data") != "moabb" else ["data=recordings"])["data"]
    if keys.get("data") == "moabb":
        keys["data.dataset"] = "FakeDataset"
    elif data["source"] == "public":
        keys["data.root"] = request.getfixturevalue("real_data") / data["name"]
    elif data["source"] == "simulated":
        sizes = SIMULATED | ({"selections": 30} if data["name"] == "two_stage" else {})
        keys |= {f"data.simulation.{k}": v for k, v in sizes.items() if k in data["simulation"]}
    return [*flags, *(f"{key}={value}" for key, value in (keys | QUICK).items())]


class Reader:
    """Types a page's commands. Those that would wait for a person or an amplifier are given one."""

    def __init__(self, page, request, stack):
        self.request, self.stack = request, stack
        plays = [words[1:] for words in all_commands(page) if words[:2] == ["stacnn", "play"]]
        self.unplayed = {option(words, "--signal"): words for words in plays}

    def type(self, words):
        match words:
            case ["stacnn", "train", *_]:
                self.train(shortened(words[1:], self.request))
            case ["stacnn", "play", *_]:
                pass  # it runs beside the command that listens
            case ["stacnn", "live", *_]:
                self.play(option(words, "--signal"), option(words, "--markers"), speed=60)
                main([*words[1:], "--idle", "3", "--wait", str(PATIENCE)])
                assert list(Path(option(words, "--out")).glob("*.vhdr"))
            case ["stacnn", "speller", *_]:
                self.speller(words[1:])
            case ["stacnn", *_]:
                main(words[1:])
            case ["python", script] if script == RECORD:
                runpy.run_path(str(ROOT / script))
            case _:
                check_unrun(words)

    def train(self, words):
        before = set(Path().rglob("metrics.json"))
        with warnings.catch_warnings():
            if "data=moabb" in words:
                warnings.simplefilter("ignore")  # MOABB's own deprecations
            main(words)
        assert "--cfg" in words or set(Path().rglob("metrics.json")) > before, words

    def play(self, signal, markers, speed):
        pytest.importorskip("pylsl")
        words = self.unplayed.pop(signal, None)
        if words is None:
            recording = self.request.getfixturevalue("real_data") / FILES["day2.dat"]
            words = ["play", str(recording), "--signal", signal, "--markers", markers]
        start = (
            f"import sys; sys.path.insert(0, {str(ROOT)!r}); import stacnn.cli.main as m; m.main()"
        )
        player = subprocess.Popen([sys.executable, "-c", start, *words, "--speed", str(speed)])
        self.stack.enter_context(player)
        self.stack.callback(player.kill)

    def speller(self, words):
        pytest.importorskip("aiohttp")
        if signal := option(words, "--signal"):
            self.play(signal, "unused", speed=1)
            words = [*words, "--wait", str(PATIENCE)]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("stacnn.live.speller.server.Server.run", serve_one_page)
            main([*words, "--port", "0", "--no-browser"])


def serve_one_page(server, started):
    async def visit():
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        fetch = asyncio.create_task(asyncio.to_thread(direct.open, server.url, timeout=PATIENCE))
        await server.serve(fetch.done, started)
        with fetch.result() as response:
            assert b"<title>" in response.read()

    asyncio.run(visit())


def check_unrun(words):
    """Check the names in a command that installs, measures or serves. Any other is a mistake."""
    match words:
        case ["make", target]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text("utf-8")
        case ["pip", "install", *_, what]:
            assert set(re.findall(r"\w+", what)) <= set(PROJECT["optional-dependencies"])
        case ["python", script, *rest] if script.startswith("benchmarks/"):
            source = "".join(
                path.read_text("utf-8") for path in (ROOT / script, ROOT / "benchmarks/tasks.py")
            )
            assert [word for word in rest if word[:2] == "--" and f'"{word}"' not in source] == []
        case [setting, *rest] if re.match(r"[A-Z_]+=", setting):
            check_unrun(rest)
        case _:
            assert words[0] in ("source", "tensorboard"), f"no test runs {shlex.join(words)}"


@pytest.mark.usefixtures("quiet_lightning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh", "python")], ids=by_name)
def test_the_commands_and_the_python_run(page, request, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.setenv("STACNN_MIRROR", "http://127.0.0.1:9")
    confine(request.getfixturevalue("tmp_path_factory").mktemp("lsl"))
    code = "".join(block for _, block in blocks(page, "sh", "python"))
    for name, source in FILES.items():
        if RECORD not in code and re.search(rf"""[='" ]{re.escape(name)}[/" \n]""", code):
            Path(name).symlink_to(request.getfixturevalue("real_data") / source)
    if page.name == "architecture.md":
        Path("template.py").write_text(blocks(page, "python")[0][1])
        Path("my_conf/model").mkdir(parents=True)
        Path("my_conf/model/template.yaml").write_text(blocks(page, "yaml")[0][1])

    namespace = {}
    with ExitStack() as stack:
        reader = Reader(page, request, stack)
        for language, block in blocks(page, "sh", "python"):
            if language == "python":
                exec(block, namespace)
            else:
                for words in commands(block):
                    reader.type(words)
    assert not reader.unplayed, "nothing on the page listens to these streams"
    printed = capsys.readouterr().out
    for _, shown in blocks(page, "text"):
        assert shown in printed


@pytest.mark.parametrize("page", PAGES, ids=by_name)
def test_no_command_hides_in_a_block_of_another_kind(page):
    opening = re.findall(r"(?m)^ *```(.*)", page.read_text("utf-8"))[::2]
    assert set(opening) <= {"sh", "python", "text", "yaml", "json", "csv"}


@pytest.mark.parametrize("page", PAGES, ids=by_name)
def test_every_link_leads_somewhere_in_the_repository(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            slugs = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
            assert anchor in slugs, link


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)", PAGES[0].read_text("utf-8")))
    assert listed == {page.name for page in MANUAL}


def test_the_citation_is_of_this_version_and_credits_the_papers():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == PROJECT["version"]
    cited = [
        f"{one['authors'][0]['family-names']} et al. ({one['year']})"
        for one in citation["references"]
    ]
    assert cited == re.findall(
        r"(?m)^## (.* et al\..*)", (ROOT / "docs/papers.md").read_text("utf-8")
    )


PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (stacnn, stacnn.models, stacnn.layers)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def documented(docstring):
    """Return the names under Parameters, or a record's Attributes, in a NumPy-style docstring."""
    section = re.search(
        r"(?:Parameters|Attributes)\n-+\n(.*?)(\n\n\w[\w ]*\n-+\n|\Z)", docstring or "", re.S
    )
    lines = re.findall(r"(?m)^(\S[^:\n]*)", section[1] if section else "")
    return {name.strip("* ") for line in lines for name in line.split(",")}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_class_documents_its_parameters(name):
    public = PUBLIC[name]
    assert public.__doc__
    if inspect.isfunction(public):
        assert documented(inspect.getdoc(public)) == set(parameters(public))
        return
    ours = any("__init__" in vars(base) for base in public.__mro__ if "stacnn" in base.__module__)
    expected = set(parameters(public.__init__)) if ours else set()
    assert documented(inspect.cleandoc(public.__doc__)) == expected

    for method, function in vars(public).items():
        overrides = any(hasattr(base, method) for base in public.__mro__[1:])
        if method.startswith("_") or overrides or not inspect.isroutine(function):
            continue
        function = getattr(public, method)
        function = getattr(function, "func", function)  # a cached property
        text = inspect.getdoc(function)
        assert text, method
        named = documented(text) | set(re.findall(r"`(\w+)", text))
        wanted = parameters(function)
        assert len(wanted) < 2 or set(wanted) <= named, method
