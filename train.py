"""Train and test a decoder. This is the same as `stacnn train`."""

import sys

import hydra
from omegaconf import DictConfig

from stacnn.cli.running import run_job
from stacnn.cli.train import command_line


@hydra.main(config_path="conf", config_name="config", version_base="1.3")
def main(cfg: DictConfig) -> float | None:
    """Make one run. Its validation AUC is what a search maximises."""
    return run_job(cfg)


if __name__ == "__main__":
    with command_line(sys.argv[:1], sys.argv[1:]) as has_work:
        if has_work:
            main()
