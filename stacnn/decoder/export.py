"""A decoder as an ONNX graph, from filtered epochs to scores and probabilities."""

import json
import logging
import warnings
from dataclasses import asdict
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from stacnn.decoder.stored import Contents
from stacnn.layers.scores import to_logits
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.utils.errors import StacnnError, import_extra
from stacnn.utils.files import atomic_path

_TOLERANCE = 1e-3


class _Graph(nn.Module):
    def __init__(self, pipelines: dict[int, SpellingPipeline]) -> None:
        super().__init__()
        self.stages = nn.ModuleList(pipelines[stage] for stage in sorted(pipelines))

    def forward(self, epochs: Tensor) -> tuple[Tensor, ...]:
        outputs = []
        for pipeline in self.stages:
            assert isinstance(pipeline, SpellingPipeline)
            score = pipeline(epochs)
            outputs += [score] if pipeline.n_classes == 2 else []
            if pipeline.classes:
                outputs.append(to_logits(score).softmax(1))
            else:
                outputs.append(torch.sigmoid(score + pipeline.calibration.prior))
        return tuple(outputs)


def export_onnx(pipelines: dict[int, SpellingPipeline], contents: Contents, path: Path) -> None:
    first = next(iter(pipelines.values()))
    name = first.config["name"]
    if first.front.personal is not None:
        warnings.warn(
            "This decoder whitens each user by their own signal, and an ONNX graph can hold only "
            "one whitening. Fine-tune it to its user with init= before you export it.",
            stacklevel=3,
        )
    for module in first.model.modules():
        if reason := getattr(module, "not_exportable", None):
            raise StacnnError(f"{name} cannot be exported to ONNX: {reason}")
    for needed in ("onnx", "onnxscript"):
        import_extra(needed, "onnx", "Exporting")
    runtime = import_extra("onnxruntime", "onnx", "Exporting")

    graph, settings = _Graph(pipelines).eval(), contents.settings
    suffixes = [f"_stage{stage}" for stage in sorted(pipelines)] if len(pipelines) > 1 else [""]
    kinds = ("score", "probability") if first.n_classes == 2 else ("probability",)
    sizes = contents.channels.unit_sizes[:, None] * contents.typical_size
    noise = np.random.default_rng(0).standard_normal((5, len(sizes), settings.n_times))
    example = torch.tensor(noise * sizes, dtype=torch.float32)
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), torch.no_grad():
            warnings.simplefilter("ignore")
            program = torch.onnx.export(
                graph,
                (example[:3],),
                input_names=["epochs"],
                output_names=[kind + end for end in suffixes for kind in kinds],
                dynamic_shapes=({0: "batch"},),
                dynamo=True,
                # The optimiser takes constants as small as a signal in tesla for zero.
                optimize=False,
                verbose=False,
            )
    except torch.onnx.OnnxExporterError as error:
        cause = str(error.__cause__ or error).strip().splitlines()[0]
        raise StacnnError(f"{name} cannot be exported to ONNX: {cause}") from error
    assert program is not None
    described = {"channels": asdict(contents.channels)["names"], "preprocessing": asdict(settings)}
    described |= {"reference": contents.channels.reference, "simulated": contents.simulated}
    described |= {"classes": first.classes} if first.classes else {}
    program.model.metadata_props.update({key: json.dumps(v) for key, v in described.items()})
    model = program.model_proto
    for node in model.graph.node:
        del node.metadata_props[:]  # source paths of the exporting machine
    content = model.SerializeToString()

    options = runtime.SessionOptions()
    options.log_severity_level = 3
    session = runtime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    with torch.no_grad():
        pairs = zip(session.run(None, {"epochs": example.numpy()}), graph(example), strict=True)
    if not all(np.allclose(a, b.numpy(), rtol=_TOLERANCE, atol=_TOLERANCE) for a, b in pairs):
        raise StacnnError(
            f"onnxruntime does not reproduce the scores of {name}; nothing was written."
        )
    with atomic_path(path) as partial:
        partial.write_bytes(content)
