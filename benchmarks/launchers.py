"""Try Lightning's two DDP launchers on the outline of a run, beside stacnn's own.

A run makes a fresh folder, reads its data once, and fits a network for each fold, after which it
reads the losses from a callback. The data is simulated.

    python benchmarks/launchers.py
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import lightning as L

import stacnn

FOLDS = 3
SIZES = {"selections": 6, "repetitions": 2, "channels": 4, "runs": 2}
TRAINER: dict[str, Any] = {"devices": 2, "accelerator": "cpu", "enable_progress_bar": False}


class Steps(L.Callback):
    """Counts steps in memory, as callbacks do, and leaves a file for each process."""

    count = 0

    def on_train_batch_end(self, *_: Any) -> None:
        self.count += 1
        Path(f"{os.getpid()}.process").touch()


def with_lightning(strategy: str, steps: Steps) -> None:
    Path("runs").mkdir(exist_ok=True)
    tempfile.mkdtemp(dir="runs")
    data = stacnn.ERPDataModule("matrix", simulation=SIZES)
    data.setup()
    for _ in range(FOLDS):
        module = stacnn.ERPModule(stacnn.models.EEGNet(data.n_channels, data.n_times))
        quiet: dict[str, Any] = {"logger": False, "enable_checkpointing": False}
        trainer = L.Trainer(strategy=strategy, max_steps=4, callbacks=steps, **TRAINER, **quiet)
        trainer.fit(module, datamodule=data)


def with_stacnn(steps: Steps) -> None:
    stacnn.train(
        model="eegnet",
        data={"name": "matrix", "simulation": SIZES},
        protocol={"name": "kfold", "folds": FOLDS - 1},  # and the final fit
        training={"steps": 4, "refit": 0},
        trainer=TRAINER | {"strategy": "ddp"},
        callbacks=[steps],
        logger="none",
        report=False,
    )


def attempt(launcher: str) -> None:
    """Run the outline in this process, and write down whether the callback saw its steps."""
    from launchers import Steps  # other processes cannot find a class of __main__

    steps = Steps()
    if launcher == "stacnn":
        with_stacnn(steps)
    else:
        with_lightning(launcher, steps)
    Path("steps.json").write_text(json.dumps(steps.count))


def works_in_a_notebook(strategy: str) -> bool:
    code = f"import sys; sys.ps1 = ''; import lightning; lightning.Trainer(strategy={strategy!r})"
    return not subprocess.run([sys.executable, "-c", code], capture_output=True).returncode


def main() -> None:
    os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")  # one machine need not listen to the network
    if sys.argv[1:]:
        attempt(sys.argv[1])
        return
    print("| Launcher | Processes | Run folders | Callbacks keep their state |")
    print("|---|---|---|---|")
    for launcher in ("ddp", "ddp_spawn", "stacnn"):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            command = [sys.executable, str(Path(__file__).resolve()), launcher]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            processes, runs = (len([*folder.glob(kind)]) for kind in ("*.process", "runs/*"))
            keeps = "yes" if json.loads((folder / "steps.json").read_text()) else "no"
        print(f"| {launcher} | {processes} | {runs} | {keeps} |")
    for strategy in ("ddp", "ddp_spawn"):
        print(f"{strategy} works in a notebook: {'yes' if works_in_a_notebook(strategy) else 'no'}")


if __name__ == "__main__":
    main()
