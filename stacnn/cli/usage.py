"""The flags and the help of `stacnn train`."""

import argparse
import textwrap

from stacnn.utils.config import choices
from stacnn.utils.files import user_path

_GROUPS = ("model", "data", "protocol", "training", "callbacks", "logger", "experiment", "sweep")
_EXAMPLES = """\
Train and test a decoder.

examples:
  stacnn train model=sta_cnn                     a simulated speller
  stacnn train model=auto data=recordings data.files='day1/*.edf' \\
      data.test_files='day2/*.edf' data.target=2 data.nontarget=1 out=runs/a
  stacnn train model=network model._target_=my_module.MyNetwork
  stacnn train -m model=eegnet,sta_cnn seed=0,1  every combination
  stacnn train sweep=eegnet                      search for settings
"""
_SETTINGS = """\
common settings (--cfg job lists all):
  out=DIR          the folder for results; by default a fresh one under runs/
  resume=true      go on with what is in `out`; overwrite=true replaces it
  data.subject=N   one subject, or a list such as [1,2]
  init=DECODER     start from other people or days
  seed=N, report=false, training.steps=N, trainer.devices=N
"""


def train_parser() -> argparse.ArgumentParser:
    groups = [
        textwrap.fill(f"  {group + '=':13}{' '.join(names)}", 88, subsequent_indent=" " * 15)
        for group in _GROUPS
        if (names := choices(group))
    ]
    parser = argparse.ArgumentParser(
        prog="stacnn train",
        description=_EXAMPLES,
        epilog="\n".join(["choices:", *groups, "", _SETTINGS]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("overrides", nargs="*", metavar="KEY=VALUE", help="a choice or a setting, as below")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("-m", "--multirun", action="store_true", help="run every combination of values a,b")
    mode("-r", "--run", action="store_true", help="make one run, even with sweep= or experiment=")
    mode("-c", "--cfg", choices=("job", "hydra"), help="show the settings and stop")
    shown = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")
    mode("-i", "--info", nargs="?", const="all", choices=shown, metavar="WHAT", help="as in Hydra")
    add("-p", "--package", help="with --cfg, the group to show")
    add("--resolve", action="store_true", help="with --cfg hydra, resolve interpolations too")
    add("--config-dir", "-cd", type=user_path, metavar="DIR", help="a folder with your own configs")
    return parser
