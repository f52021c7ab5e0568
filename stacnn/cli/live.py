"""`stacnn live` and `stacnn play`. Their work is imported late, so that help comes at once."""

import argparse
import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from stacnn.utils.errors import StacnnError, check_range
from stacnn.utils.files import user_path

if TYPE_CHECKING:
    from stacnn.decoder import Decoder, Speller
    from stacnn.live.outputs import Output
    from stacnn.live.session import LiveSession
    from stacnn.live.signal import SignalInfo

_SPELLER_KEYS = ("layout", "code_order", "codes", "repetitions")


def add_signal_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where the stream describes itself badly, or comes late")
    group.add_argument("--channels", metavar="A,B,...", help="the names of all its channels")
    group.add_argument("--unit", help="V, mV, uV or nV, or the volts per count")
    group.add_argument("--sfreq", type=float, metavar="HZ", help="its true rate")
    group.add_argument(
        "--wait", type=float, default=15.0, metavar="S", help="seconds to connect to a stream (15)"
    )


def signal_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `SignalInlet`."""
    names = arguments.channels
    return {
        "channels": None if names is None else [name.strip() for name in names.split(",")],
        **{key: getattr(arguments, key) for key in ("unit", "sfreq", "wait")},
    }


def add_language_model_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--language-model", metavar="NAME", help="a causal model: its Hugging Face name or folder")
    add(
        "--no-language-model",
        dest="language_model",
        action="store_const",
        const=False,
        help="go without the one that the decoder's run used",
    )
    add(
        "--earlier-texts",
        nargs="+",
        default=[],
        metavar="FILE",
        help="what this user has written before, to predict letters from",
    )


def _add_stream_names(parser: argparse.ArgumentParser, needs_markers: bool) -> None:
    parser.add_argument("--signal", required=True, metavar="NAME", help="the EEG's LSL stream")
    otherwise = "" if needs_markers else " (else the signal's trigger channel)"
    parser.add_argument(
        "--markers",
        required=needs_markers,
        metavar="NAME",
        help=f"the markers' LSL stream{otherwise}",
    )


def add_live_arguments(parser: argparse.ArgumentParser) -> None:
    _add_stream_names(parser, needs_markers=False)
    add = parser.add_argument
    add("--marker-channel", metavar="NAME", help="the channel that holds the markers")
    add("--out", type=user_path, required=True, metavar="DIR", help="where to record")
    add("--threshold", type=float, metavar="P", help="type at this confidence (the decoder's)")
    add("--language", metavar="L", help="a language code, or a text file, to predict letters from")
    add_language_model_arguments(parser)
    add("--adapt", action="store_true", help="go on learning; saves the adapted decoder in DIR")
    add(
        "--no-calibration",
        action="store_true",
        help="learn a new user while they type; a decoder, if given, serves as other people's",
    )
    add("--layout", metavar="ABC/DEF", help="without a decoder, the rows of symbols (6 by 6)")
    add(
        "--rest",
        action=argparse.BooleanOptionalAction,
        default=False,
        help="type nothing in a selection that shows no response (off)",
    )
    add("--pause", type=float, metavar="S", help="seconds that part selections; inf for never")
    add("--offset", type=float, metavar="S", help="in place of the decoder's data.offset")
    add("--align", metavar="FILE", help="this user's recording, for a decoder with data.align")
    add(
        "--idle", type=float, default=math.inf, metavar="S", help="end after so long without signal"
    )
    add_signal_arguments(parser)


def add_play_arguments(parser: argparse.ArgumentParser) -> None:
    _add_stream_names(parser, needs_markers=True)
    add = parser.add_argument
    add("--speed", type=float, default=1.0, metavar="X", help="times as fast as it was recorded")
    add("--labels", action="store_true", help="also send the markers target and nontarget")


def _check_streams(arguments: argparse.Namespace) -> None:
    from stacnn.live.lsl import import_pylsl

    import_pylsl(f"stacnn {arguments.command}")
    same = arguments.command == "play" and arguments.signal == arguments.markers
    if same or "" in (arguments.signal, arguments.markers):
        raise StacnnError("--signal and --markers must name two different streams.")


def play(arguments: argparse.Namespace, overrides: list[str]) -> None:
    _check_streams(arguments)
    from stacnn.cli.inspect import parse_override
    from stacnn.io import ReadOptions, check_event_tables, find_files, read
    from stacnn.live import player

    options = ReadOptions(**dict(map(parse_override, overrides)))
    paths = find_files(arguments.files, "The recording")
    check_event_tables(paths, options)
    recordings = [recording for path in paths for recording in read(path, options)]
    for recording in recordings:
        for note in recording.notes:
            _say(f"{recording.name}: {note}")
        if recording.simulated:
            _say(f"{recording.name}: It is simulated.")
    playback = player.Playback(recordings, arguments.signal, options, labels=arguments.labels)
    player.play(playback, arguments.markers, arguments.speed, _say)
    _say("Done.")


def live(decoder: "Decoder | None", arguments: argparse.Namespace, overrides: list[str]) -> None:
    _check_streams(arguments)
    import torch
    from threadpoolctl import threadpool_limits

    from stacnn.decoder import Speller
    from stacnn.live.session import LiveSession
    from stacnn.spelling.ngrams import read_text

    if arguments.idle != math.inf:
        check_range("--idle (in seconds)", arguments.idle, 0, exclusive=True)
    # One epoch is too little work to share, and spinning threads would starve the inlets.
    torch.set_num_threads(1)
    threadpool_limits(1)
    earlier_texts = [read_text(path) for path in arguments.earlier_texts]
    adapt = arguments.adapt or arguments.no_calibration or bool(decoder and decoder.is_provisional)

    def speller_of(decoder: "Decoder") -> Speller:
        return Speller(
            decoder,
            threshold=arguments.threshold,
            language=arguments.language,
            language_model=arguments.language_model,
            earlier_texts=earlier_texts,
            background=True,
            adapt=adapt,
            rest=arguments.rest,
        )

    start: Speller | Callable[[SignalInfo], Speller]
    if decoder is None:
        start = _uncalibrated(arguments, overrides, speller_of)
    else:
        start = speller_of(_prepared(decoder, arguments, overrides))
    if arguments.markers in (None, arguments.signal):
        _say(f"Looking for the stream {arguments.signal}.")
    else:
        _say(f"Looking for the streams {arguments.signal} and {arguments.markers}.")

    def show(output: "Output") -> None:
        _show(output, speller)
        if adapted and getattr(output, "final", False):
            try:
                speller.decoder.save(adapted)  # it learns now, in the pause after the decision
            except OSError as error:  # a full disk must not take away the user's voice
                _say(f"The adapted decoder was not saved ({error.strerror}); decoding goes on.")

    session = LiveSession(
        start,
        arguments.signal,
        arguments.markers,
        arguments.out,
        show,
        marker_channel=arguments.marker_channel,
        pause=arguments.pause,
        offset=arguments.offset,
        **signal_options(arguments),
    )
    speller, decoder = session.speller, session.speller.decoder
    adapted = session.recorder.path.with_suffix(".pt") if adapt else None
    with _stop_requests() as stop:
        _introduce(session, decoder)
        session.run(arguments.idle, stop.is_set)
    if decoder.symbols:
        _say(f"Text: {speller.text}")
    if speller.late_answers:
        _say(
            f"The language model answered too late for {speller.late_answers} of the selections. "
            "Lengthen the pause between selections, or choose a smaller model."
        )
    if trouble := session.loop.counts:
        _say("Trouble: " + "; ".join(f"{topic} ({count})" for topic, count in trouble.items()))
    for what, path in (("recording", session.recorder.path), ("adapted decoder", adapted)):
        if path and path.exists():
            _say(f"The {what} is {path}")


def _prepared(decoder: "Decoder", arguments: argparse.Namespace, overrides: list[str]) -> "Decoder":
    if overrides:
        raise StacnnError(
            f"stacnn live reads no files, so {overrides[0]} has no effect. It has --offset, "
            "--unit, --sfreq and --channels."
        )
    if arguments.layout is not None:
        raise StacnnError("The decoder has symbols and codes of its own. Leave out --layout.")
    if arguments.align:
        decoder.align_to(arguments.align)
    elif decoder.contents.settings.align:
        raise StacnnError(
            "This decoder was trained with data.align=true. Give a minute or so of this user's "
            "signal, with stimuli, as --align FILE."
        )
    return decoder.as_pool() if arguments.no_calibration else decoder


def _uncalibrated(
    arguments: argparse.Namespace,
    overrides: list[str],
    speller_of: "Callable[[Decoder], Speller]",
) -> "Callable[[SignalInfo], Speller]":
    """Check the speller's description now, and return what makes it once the channels are known."""
    from stacnn.cli.inspect import parse_override
    from stacnn.decoder import Decoder
    from stacnn.io import ReadOptions
    from stacnn.io.events.spellers import described_codebook
    from stacnn.paradigms.codebook import STANDARD_MATRIX
    from stacnn.spelling.learner import check_can_start

    if not arguments.no_calibration:
        raise StacnnError("Give a decoder.pt, or --no-calibration to learn the user as they type.")
    for option in ("align", "subject"):
        if getattr(arguments, option):
            raise StacnnError(f"--{option} is for a decoder, and there is none. Leave it out.")
    reading = dict(map(parse_override, overrides))
    if unused := sorted(set(reading) - set(_SPELLER_KEYS)):
        raise StacnnError(
            f"stacnn live reads no files, so data.{unused[0]} has no effect. To describe the "
            f"speller it takes {', '.join(f'data.{key}' for key in _SPELLER_KEYS)}."
        )
    if arguments.layout is not None:
        reading["layout"] = arguments.layout
    elif not {"layout", "codes"} & set(reading):
        reading["layout"] = "/".join(STANDARD_MATRIX)
        first = "columns" if reading.get("code_order") == "columns_first" else "rows"
        _say(f"Taking the matrix {reading['layout']}, {first} first. For another, give --layout.")
    codebook = described_codebook(ReadOptions(**reading))
    check_can_start(codebook, n_stages=1)

    def make(info: "SignalInfo") -> "Speller":
        kinds = zip(info.ch_names, info.ch_types, strict=True)
        if not (names := [name for name, kind in kinds if kind == "eeg"]):
            raise StacnnError(f"The stream {info.name} has no EEG, which --no-calibration needs.")
        offset = arguments.offset or 0.0
        return speller_of(
            Decoder.uncalibrated(names, info.sfreq, codebook, offset=offset, reading=reading)
        )

    return make


def _introduce(session: "LiveSession", decoder: "Decoder") -> None:
    info = session.loop.info
    if decoder.simulated:
        _say("This decoder was trained on simulated data.")
    if session.speller.is_starting:
        _say(
            "The first letters are provisional while it learns this user's response. Show them 15 "
            "repetitions unless they are decided sooner."
        )
    if not decoder.contents.settings.causal:
        _say(
            "This decoder was trained with a zero-phase filter, so its live scores are close to "
            "the offline ones. With data.causal=true they are equal."
        )
    if not math.isclose(info.sfreq, decoder.sfreq, rel_tol=1e-4):
        _say(f"The stream has {info.sfreq:g} Hz and training had {decoder.sfreq:g} Hz: resampling.")
    _say(
        f"Decoding {len(decoder.ch_names)} of {len(info.ch_names)} channels at {info.sfreq:g} Hz, "
        f"publishing on the stream stacnn, recording to {session.recorder.path}. Ctrl-C ends."
    )


def _show(output: "Output", speller: "Speller") -> None:
    from stacnn.live.signal import Notice

    if isinstance(output, Notice):
        _say(f"{output.text}  {speller.text}" if output.kind == "revised" else output.text)
    elif output.symbol is None:
        _say(f"{output.marker}: score {output.score:+.2f}, P(target) {output.confidence:.2f}")
    elif output.final:
        remarks = "" if output.sure else ", unsure"
        remarks += ", provisional" if output.provisional else ""
        _say(
            f"Selection {output.selection}: {output.symbol} ({output.confidence:.2f} after "
            f"{output.n_stimuli} stimuli{remarks})  {speller.text}"
        )


@contextmanager
def _stop_requests() -> Iterator[threading.Event]:
    """Let Ctrl-C and SIGTERM end the loop between two chunks; a second one ends it at once."""
    stop = threading.Event()

    def request(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = {number: signal.signal(number, request) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _say(text: str) -> None:
    # Markers and names come from other programs, and must not steer the terminal.
    print("".join(letter if letter.isprintable() else "?" for letter in text), flush=True)
