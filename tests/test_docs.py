"""The manual's commands and examples, run in shortened form, and its links."""

import re
import shlex
import sys
import warnings
from pathlib import Path

import pytest

from stacnn.cli.main import main
from stacnn.cli.train import compose

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The recordings that stand in for a reader's own.
FILES = {
    "day1.dat": "bci2000/eeg3_1.dat",
    "day2.dat": "bci2000/eeg3_2.dat",
    "day1": "muse/p300/session1",
    "day2": "muse/p300/session2",
    "errp": "errp",
}
QUICK = {"report": "false", "protocol.permutations": 0, "trainer.max_steps": 2}
SIMULATED = {"channels": 4, "runs": 2, "selections": 10, "repetitions": 2}
# These start other processes, and tests/cli runs them; here their settings are only resolved.
ELSEWHERE = ("hydra/launcher", "trainer.devices")


def blocks(page, *languages):
    return re.findall(rf"```(?:{'|'.join(languages)})\n(.*?)```", page.read_text("utf-8"), re.S)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    lines = [re.sub(r"^python train\.py", "stacnn train", line) for line in lines]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("stacnn ")]


def shortened(words, request):
    flags = [word for word in words if "=" not in word]
    keys = dict(word.split("=", 1) for word in words if "=" in word)
    if any(key in keys for key in ELSEWHERE):
        first = [f"{k}={v if '[' in v else v.split(',')[0]}" for k, v in keys.items()]
        return ["train", "--cfg", "job", *first]
    if "experiment" in keys:
        axis, value = ("model", "dcpm") if "chen" in keys["experiment"] else ("variant", "r_max")
        keys = {"data.subject": "1", axis: value} | keys
        keys |= {key: keys[key].split(",")[0] for key in ("data.subject", axis)}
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


@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda page: page.name)
def test_the_commands_and_examples_run(page, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.setenv("STACNN_MIRROR", "http://127.0.0.1:9")
    for name, source in FILES.items():
        if re.search(rf"[=' ]{re.escape(name)}[/ \n]", "".join(blocks(page, "sh"))):
            Path(name).symlink_to(request.getfixturevalue("real_data") / source)
    if page.name == "architecture.md":
        Path("template.py").write_text(blocks(page, "python")[0])
        Path("my_conf/model").mkdir(parents=True)
        Path("my_conf/model/template.yaml").write_text(blocks(page, "yaml")[0])

    for words in commands(page):
        before = set(tmp_path.rglob("metrics.json"))
        words = shortened(words, request) if words[0] == "train" else words
        with warnings.catch_warnings():
            if "data=moabb" in words:
                warnings.simplefilter("ignore")  # MOABB's own deprecations
            main(words)
        if words[0] == "train" and "--cfg" not in words:
            assert set(tmp_path.rglob("metrics.json")) > before, words
    namespace = {}
    for example in blocks(page, "python"):
        if "import " in example:
            exec(example, namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)", PAGES[0].read_text("utf-8")))
    assert listed == {page.name for page in PAGES[1:]}
