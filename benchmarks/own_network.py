"""A user's small network on the eleven real tasks: in the command, and in a Trainer of their own.

python benchmarks/own_network.py --steps 100 --seeds 0 1 2
"""

import time
from functools import partial
from pathlib import Path
from typing import Any

import lightning as L
import pandas as pd
import torch
from accuracy import markdown
from sklearn.metrics import roc_auc_score
from tasks import TASKS, fit_holdout, load_task, measure_all, task_parser
from torch import Tensor, nn

from stacnn import ERPDataModule, ERPModule
from stacnn.training.trainer import quiet_lightning

# A way and a recipe. A Trainer's data has the band and rate of sta_cnn, or of the model named last.
WAYS = [
    *("command default", "trainer default network", "trainer default"),
    *("command matched", "trainer matched"),
]


class SmallNetwork(nn.Module):
    """Spatial filters, temporal filters and a linear classifier."""

    def __init__(self, n_channels: int, n_times: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(n_channels, 8, 1),
            nn.Conv1d(8, 8, 9, padding="same", groups=8),
            nn.BatchNorm1d(8),
            nn.ELU(),
            nn.AvgPool1d(4),
            nn.Dropout(0.25),
            nn.Flatten(),
            nn.Linear(8 * (n_times // 4), 2),
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(x)


def by_command(recipe: str, task: str, seed: int, steps: int, folder: Path) -> float:
    words = ["model=network", f"model._target_={__name__}.SmallNetwork", f"training={recipe}"]
    plan = load_task(task, [*words, f"training.steps={steps}"], folder)
    tested = fit_holdout(plan, seed).predictions.query("label >= 0")
    return roc_auc_score(tested["label"], tested["score"])


def by_trainer(
    recipe: str, task: str, seed: int, steps: int, folder: Path, model: str = "sta_cnn"
) -> float:
    keys = {k: folder / v if k.endswith("files") else v for k, v in TASKS[task].items()}
    data = ERPDataModule("recordings", model=model, seed=seed, **keys)
    torch.manual_seed(seed)
    module = ERPModule.from_recipe(SmallNetwork(data.n_channels, data.n_times), recipe)
    quiet = ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary")
    with quiet_lightning():
        trainer = L.Trainer(max_steps=steps, accelerator="cpu", **dict.fromkeys(quiet, False))
        trainer.fit(module, data)
        return trainer.test(module, data, verbose=False)[0]["test/auc"]


def measure(name: str, task: str, seed: int, steps: int, folder: Path) -> dict[str, Any]:
    way, recipe, *model = name.split()
    train = by_command if way == "command" else by_trainer
    started = time.process_time()
    auc = train(recipe, task, seed, steps, folder, *model)
    return {"auc": auc, "seconds": time.process_time() - started}


def main() -> None:
    parser = task_parser(__doc__, WAYS, list(TASKS))
    parser.add_argument("--steps", type=int, default=100)
    options = parser.parse_args()
    wanted = [(way, t, s) for t in options.tasks for s in options.seeds for way in options.models]
    one = partial(measure, steps=options.steps, folder=options.data)
    rows = pd.DataFrame(measure_all(one, wanted, options.log))
    table = rows.pivot_table("auc", "model", "task", sort=False)
    table.insert(0, "Mean AUC", table.mean(axis=1))
    print("\n" + markdown(table.map("{:.3f}".format)))


if __name__ == "__main__":
    main()
