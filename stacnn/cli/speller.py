"""`stacnn speller`. Its work is imported late, so that help comes at once."""

import argparse
import os
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from stacnn.cli.live import add_language_model_arguments, add_signal_arguments, signal_options
from stacnn.utils.building import targets_in
from stacnn.utils.errors import StacnnError, check_choice, check_range, import_extra
from stacnn.utils.files import user_path

if TYPE_CHECKING:
    from stacnn.decoder import Decoder
    from stacnn.live.speller.designs import Design
    from stacnn.live.speller.server import Server
    from stacnn.live.speller.session import Options
    from stacnn.live.speller.sources import SignalSource
    from stacnn.run.spec import RunSpec

_SOUND_NAMES = {"_": "space", ".": "stop", ",": "comma", "?": "question", "<": "backspace"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, switch = parser.add_argument, argparse.BooleanOptionalAction
    add("overrides", nargs="*", metavar="KEY=VALUE", help="for training, as in model=eegnet")
    add("--signal", metavar="NAME", help="the EEG's LSL stream; without it, a simulation")
    add("--paradigm", metavar="P", help="matrix, two_stage, rsvp, covert or n2pc")
    add("--decoder", type=user_path, metavar="FILE", help="spell with it, and skip the calibration")
    add("--no-calibration", action="store_true", help="spell at once, and learn while spelling")
    add("--subject", help="whose model to use, if the decoder holds several")
    add("--trust-code", action="store_true", help="allow a model class from outside stacnn")
    add("--out", type=user_path, metavar="DIR", help="a new folder, or a session to go on with")
    add("--port", type=int, default=8765, metavar="N", help="on 127.0.0.1; 0 takes any (8765)")
    add("--no-browser", action="store_true", help="only print the page's address")
    add_language_model_arguments(parser)

    add = parser.add_argument_group("spelling; the page can change these").add_argument
    add("--threshold", type=float, metavar="P", help="type at this confidence (the decoder's)")
    add("--language", metavar="L", help="a language code, or a text file, to predict letters from")
    add("--adapt", action=switch, help="go on learning while spelling (off)")
    add("--rest", action=switch, help="type nothing when there is no response (on, but for n2pc)")
    add("--flashing", metavar="F", help="random, or adaptive, which is untried on people (random)")

    add = parser.add_argument_group("the display").add_argument
    add("--layout", metavar="ABC/DEF", help="the rows of symbols, or full or classic")
    add("--completions", action="store_true", help="add a column of likely words to the matrix")
    add("--soa", type=float, metavar="S", help="seconds between onsets, for matrix and rsvp")
    add("--screen", type=float, nargs=2, metavar=("WIDTH", "DISTANCE"), help="in cm, for angles")
    add(
        "--sounds",
        type=user_path,
        metavar="DIR",
        help="A.wav, B.wav, ... for the two-stage speller",
    )
    add(
        "--photodiode",
        nargs="?",
        const="",
        metavar="CHANNEL",
        help="show a patch at each onset; with its channel, the page can measure data.offset",
    )

    add = parser.add_argument_group("the simulated participant").add_argument
    add("--participant", type=int, metavar="N", help="which one (1)")
    add("--text", help="what they spell; without it, what you point at")
    add_signal_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    with opened(arguments) as server:
        server.run(partial(_invite, server.url, not arguments.no_browser))


@contextmanager
def opened(arguments: argparse.Namespace) -> Iterator["Server"]:
    """Check everything, connect to the signal, and yield a server that is ready to run."""
    import_extra("aiohttp", "live", "stacnn speller")
    _check_combination(arguments)
    from stacnn.cli.speller_training import check_words, train
    from stacnn.live.speller.server import Server, listen
    from stacnn.live.speller.session import Session

    with ExitStack() as stack:
        listener = stack.enter_context(listen(arguments.port))
        spec = check_words(arguments.overrides)
        decoder = _decoder(arguments)
        designs = _designs(arguments, decoder)
        options = _options(arguments, designs, spec, decoder)
        folder = stack.enter_context(_folder(arguments.out))
        source = stack.enter_context(closing(_source(arguments, decoder)))
        training = partial(train, arguments.overrides)
        session = Session(designs, source, folder, training, options, decoder)
        stack.enter_context(closing(session))
        yield Server(session, listener)
        if session.training:
            print("Waiting for the training to end. Ctrl-C gives it up.", flush=True)


def _check_combination(arguments: argparse.Namespace) -> None:
    needs = {
        "signal": ("photodiode", "channels", "unit", "sfreq"),
        "decoder": ("subject", "trust_code"),
    }
    for needed, options in needs.items():
        for option in options:
            if getattr(arguments, option) and not getattr(arguments, needed):
                raise StacnnError(f"--{option.replace('_', '-')} needs --{needed}.")
    if arguments.signal is not None and (arguments.text or arguments.participant is not None):
        raise StacnnError("--text and --participant are for the simulation; leave --signal out.")
    if arguments.no_calibration and arguments.adapt is False:
        raise StacnnError("--no-calibration learns while spelling; leave --no-adapt out.")
    if arguments.flashing is not None:
        check_choice("--flashing", arguments.flashing, ("random", "adaptive"))
    if arguments.threshold is not None:
        check_range("--threshold", arguments.threshold, 0, 1)
    if arguments.soa is not None:
        check_range("--soa (in seconds)", arguments.soa, 0.05, 2)
    if arguments.participant is not None:
        check_range("--participant", arguments.participant, 0, integer=True)
    for length in arguments.screen or ():
        check_range("--screen (in cm)", length, 5, 2000)


def _decoder(arguments: argparse.Namespace) -> "Decoder | None":
    from stacnn.decoder import Decoder

    if arguments.decoder is None:
        return None
    if arguments.trust_code:
        sys.path.append(str(Path.cwd()))
    decoder = Decoder.load(
        arguments.decoder, subject=arguments.subject, trust_code=arguments.trust_code
    )
    if decoder.contents.settings.align:
        raise StacnnError(
            "This decoder was trained with data.align=true, and so cannot start without signal of "
            "this user. Calibrate, with data.align=true, or give a decoder without it."
        )
    return decoder.as_pool() if arguments.no_calibration else decoder


def _designs(arguments: argparse.Namespace, decoder: "Decoder | None") -> list["Design"]:
    """Return the paradigm to begin with, and the others unless an option ties the session to it."""
    from stacnn.live.speller.designs import (
        PARADIGMS,
        layout_codebook,
        make_design,
        paradigm_of,
        with_completions,
    )

    book = decoder.codebook if decoder else None
    name = arguments.paradigm or (paradigm_of(book) if book and not arguments.layout else "matrix")
    if arguments.layout is not None:
        book = layout_codebook(name, arguments.layout)
    if arguments.completions:
        book = with_completions(name, make_design(name, book).codebook)
    first = make_design(name, book, arguments.soa)
    if decoder and len(set(decoder.contents.stages.values())) > 1 and not first.groups:
        raise StacnnError("This decoder has a model for each stage. Use --paradigm two_stage.")
    if arguments.flashing == "adaptive" and not first.any_order:
        raise StacnnError(f"--flashing adaptive is for matrix and rsvp; {name} keeps its order.")
    if first.words and (arguments.language_model or arguments.earlier_texts):
        raise StacnnError(f"These symbols of {name} are no letters, so no text can predict them.")
    if arguments.no_calibration and not decoder and first.needs_calibration:
        raise StacnnError(
            f"The paradigm {name} cannot start from nothing. Calibrate, or give a --decoder."
        )
    tied = decoder or book or arguments.soa is not None
    return [first, *(make_design(other) for other in PARADIGMS if other != name and not tied)]


def _options(
    arguments: argparse.Namespace,
    designs: list["Design"],
    spec: "RunSpec",
    decoder: "Decoder | None",
) -> "Options":
    from stacnn.decoder.language_model import language_prior
    from stacnn.live.speller.session import SESSION_FILE, Options
    from stacnn.live.speller.workspace import Settings, has_statistics
    from stacnn.spelling.ngrams import read_text

    given = {one.name: getattr(arguments, one.name, None) for one in fields(Settings)}
    given["own_texts"] = True if arguments.earlier_texts else None
    given["adapt"] = True if arguments.no_calibration else arguments.adapt
    threshold = decoder.contents.stop_threshold if decoder else spec.protocol.stop_threshold
    sessions = [] if arguments.out else list(Path("runs").glob(f"*/{SESSION_FILE}"))
    sessions.sort(key=lambda path: -path.stat().st_mtime)
    designs[0].parse(arguments.text or "")
    texts = [read_text(path) for path in arguments.earlier_texts]
    if arguments.language_model:
        print(f"Loading the language model {arguments.language_model}.", flush=True)
    prior = language_prior(arguments.language, arguments.language_model or None, texts)
    if prior and not designs[0].words:
        prior((), designs[0].codebook.symbols)  # symbols that it cannot serve are refused now
    languages = [arguments.language] if arguments.language else []
    with suppress(ImportError):
        import wordfreq

        languages += wordfreq.available_languages()
    return Options(
        paradigm=arguments.paradigm,
        defaults={"threshold": threshold, "rest": decoder is None or has_statistics(decoder)},
        chosen={name: value for name, value in given.items() if value is not None},
        decoder_file=arguments.decoder,
        # A class that the user has just named is one that they trust.
        trust_code=arguments.trust_code or list(targets_in(spec.model.stored)),
        no_calibration=arguments.no_calibration,
        languages=sorted(set(languages)),
        language_model=arguments.language_model,
        earlier_texts=texts,
        earlier_sessions=[path.parent for path in sessions],
        offset=spec.data["offset"] if "data.offset" in spec.stated else None,
        patch=arguments.photodiode is not None,
        photodiode=arguments.photodiode or None,
        screen=arguments.screen,
        sounds=_sounds(arguments.sounds, designs),
    )


def _sounds(folder: Path | None, designs: list["Design"]) -> list[Path]:
    if folder is None:
        return []
    symbols = next((design.codebook.symbols for design in designs if design.groups), None)
    if symbols is None:
        raise StacnnError("--sounds is for the two-stage speller. Use --paradigm two_stage.")
    paths = [folder / f"{_SOUND_NAMES.get(symbol, symbol)}.wav" for symbol in symbols]
    if missing := [path.name for path in paths if not path.is_file()]:
        raise StacnnError(f"--sounds: {folder} lacks {', '.join(missing)}.")
    return paths


def _source(arguments: argparse.Namespace, decoder: "Decoder | None") -> "SignalSource":
    from stacnn.live.speller.sources import SimulatedSource, StreamSource

    if arguments.signal is None:
        print("There is no --signal, so the participant is simulated.", flush=True)
        return SimulatedSource(
            1 if arguments.participant is None else arguments.participant, decoder
        )
    print(f"Looking for the stream {arguments.signal}.", flush=True)
    options = signal_options(arguments) | {"rename": decoder and decoder.contents.reading.rename}
    return StreamSource(arguments.signal, arguments.photodiode or None, **options)


@contextmanager
def _folder(out: Path | None) -> Iterator[Path]:
    """Claim a session's folder. One that was made for it goes again if it stays empty."""
    from filelock import FileLock, Timeout

    from stacnn.live.speller.session import SESSION_FILE
    from stacnn.run.folder import fresh_folder

    made = out is None or not out.exists()
    folder = fresh_folder("speller") if out is None else out
    folder.mkdir(parents=True, exist_ok=True)
    lock = folder / ".lock"
    if set(folder.iterdir()) - {lock} and not (folder / SESSION_FILE).exists():
        raise StacnnError(
            f"{folder} is not empty, and holds no session to go on with. Choose another --out, so "
            "that nothing is lost."
        )
    try:
        held = FileLock(lock, timeout=0).acquire()
    except Timeout:
        raise StacnnError(f"Another speller is using {folder}. Choose another --out.") from None
    try:
        with held:
            yield folder
    finally:
        lock.unlink(missing_ok=True)
        if any(folder.iterdir()):
            print(f"The session is saved in {folder}; give that as --out to go on.", flush=True)
        elif made:
            folder.rmdir()


def _invite(url: str, browse: bool) -> None:
    print(f"The speller is at {url} (Ctrl-C ends it).", flush=True)
    # Without a desktop, Python would start a text browser in this terminal.
    desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
    if browse and desktop:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
