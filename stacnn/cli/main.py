"""The `stacnn` command. Each subcommand imports what it needs, so that help comes at once."""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from stacnn.cli import live, speller
from stacnn.cli.collector import collect_rarely
from stacnn.cli.failures import exit_on_mistakes
from stacnn.utils.files import user_path


def main(argv: Sequence[str] | None = None) -> None:
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["train"]:
        from stacnn.cli import train

        with train.command_line([sys.argv[0], "train"], words[1:]) as has_work:
            if has_work:
                train.main()
        return
    collect_rarely()
    with exit_on_mistakes():
        # Options such as data.target=2 may stand anywhere among the files.
        option = r"[+~]*[\w.]+=" if words[:1] == ["speller"] else r"data\..*="
        overrides = [word for word in words if re.match(option, word) and words[0] != "compare"]
        arguments = _parser().parse_args([word for word in words if word not in overrides])
        _dispatch(arguments, overrides)


def _dispatch(arguments: argparse.Namespace, overrides: list[str]) -> None:
    if arguments.command == "inspect":
        from stacnn.cli.inspect import inspect_files

        inspect_files(arguments.files, overrides)
    elif arguments.command == "compare":
        from stacnn.cli.compare import compare_runs

        compare_runs(arguments.runs, arguments.out, arguments.labels, arguments.baseline)
    elif arguments.command == "speller":
        arguments.overrides += overrides
        speller.run(arguments)
    elif arguments.command == "play":
        live.play(arguments, overrides)
    elif arguments.command == "live" and arguments.decoder is None:
        live.live(None, arguments, overrides)
    else:
        from stacnn.cli.predict import predict_files
        from stacnn.decoder import Decoder

        if arguments.trust_code:
            sys.path.append(str(Path.cwd()))
        decoder = Decoder.load(
            arguments.decoder, subject=arguments.subject, trust_code=arguments.trust_code
        )
        if arguments.command == "predict":
            predict_files(decoder, arguments.files, overrides, arguments.out, arguments.overwrite)
        elif arguments.command == "live":
            live.live(decoder, arguments, overrides)
        else:
            decoder.export_onnx(arguments.onnx)
            print(f"Wrote {arguments.onnx}; onnxruntime reproduces the decoder's scores.")


def _parser() -> argparse.ArgumentParser:
    from importlib.metadata import version

    parser = argparse.ArgumentParser(
        prog="stacnn", description="Decode event-related potentials from EEG and MEG."
    )
    parser.add_argument("--version", action="version", version=f"stacnn {version('stacnn')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}."
        )

    command("train", "train and test a decoder; see `stacnn train --help`")
    inspect = command("inspect", "show a recording's channels and events, and a command to try")
    predict = command("predict", "decode recordings with a saved decoder")
    compare = command("compare", "compare finished runs, subject by subject")
    export = command("export", "write a saved decoder as ONNX")
    decode = command("live", "decode a signal and its markers from Lab Streaming Layer")
    play = command("play", "send recordings as a signal and markers over Lab Streaming Layer")
    for using in (predict, export, decode):
        count = "?" if using is decode else None
        using.add_argument(
            "decoder", nargs=count, type=user_path, help="a decoder.pt, or a run's folder"
        )
        using.add_argument("--subject", help="whose model to use, if the decoder holds several")
        using.add_argument(
            "--trust-code", action="store_true", help="allow a model class from outside stacnn"
        )
    for reading in (inspect, predict, play):
        reading.add_argument("files", nargs="+", metavar="FILE", help="a path, folder or glob")
        reading.epilog = "Reading options go among the files, as in data.target=2 data.unit=uV."
    predict.add_argument("--out", type=user_path, required=True, metavar="DIR")
    predict.add_argument("--overwrite", action="store_true", help="replace earlier predictions")
    compare.add_argument("runs", nargs="+", type=user_path, metavar="DIR", help="runs or sweeps")
    compare.add_argument("--out", type=user_path, metavar="DIR", help="for the tables and figures")
    compare.add_argument(
        "--labels", nargs="+", metavar="NAME", help="a name for each folder, or for each column"
    )
    compare.add_argument(
        "--baseline", metavar="NAME", help="test only against this column, or this folder's"
    )
    export.add_argument("--onnx", type=user_path, required=True, metavar="FILE")
    speller.add_arguments(command("speller", "calibrate and spell on a page in the browser"))
    live.add_live_arguments(decode)
    live.add_play_arguments(play)
    return parser
