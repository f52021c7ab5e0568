"""All that a session has for one paradigm, saved so that a restart goes on where it ended."""

import json
from dataclasses import asdict, dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

from stacnn.decoder import Decoder
from stacnn.live.recorder import mark_bad_channels
from stacnn.live.speller.designs import Design
from stacnn.live.speller.text import Transcript
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.utils.errors import StacnnError, check_choice, check_range
from stacnn.utils.files import write_text

_MOST_REPETITIONS = 40
_DECODER_FILE, _PROGRESS_FILE = "decoder.pt", "progress.json"


@dataclass(frozen=True)
class Settings:
    """What the page's forms hold; docs/speller.md explains each."""

    calibration_text: str
    calibration_repetitions: int
    repetitions: int
    text: str = ""  # for the simulated participant
    threshold: float = 0.9
    language: str | None = None
    adapt: bool = False
    rest: bool = True
    flashing: str = "random"
    own_texts: bool = False  # whether what the user has written before feeds the prior

    def __post_init__(self) -> None:
        for number in (self.calibration_repetitions, self.repetitions):
            check_range("The number of repetitions", number, 1, _MOST_REPETITIONS, integer=True)
        check_range("The threshold", self.threshold, 0, 1)
        check_choice("The flashing", self.flashing, ("random", "adaptive"))


@dataclass
class Progress:
    """How the decoder in use came about, and what the next training has to work with.

    Attributes
    ----------
    calibrations : dict
        By file name: its finished `selections`, and the `bad_channels` while it was recorded.
    origin : {"none", "given", "trained", "adapted"}
        What last changed the decoder in use.
    given : str or None
        The file of `--decoder`.
    start : str or None
        The decoder that a training adds to. There is one once the session knows more than its
        calibrations hold: from a given decoder, or from learning while spelling.
    known : list of str
        The calibrations that `start` has learned from already.
    in_use : list of str
        Those that the decoder in use has learned from.
    result : dict or None
        The latest training's summary.
    """

    calibrations: dict[str, dict[str, Any]] = field(default_factory=dict)
    origin: str = "none"
    given: str | None = None
    start: str | None = None
    known: list[str] = field(default_factory=list)
    in_use: list[str] = field(default_factory=list)
    result: dict[str, Any] | None = None


class Workspace:
    """One paradigm's settings, text, calibrations and decoder.

    Parameters
    ----------
    design : Design
    folder : Path
        What an earlier session left there is taken up. Nothing is written before a change.
    defaults, chosen : dict
        Fields of `Settings`. The defaults give way to saved settings, and those to the chosen.
    earlier : Path, optional
        Another session's folder for this paradigm, whose text to go on with.
    trust_code : bool | list of str
        Whether its decoders may be of a class from outside stacnn.
    """

    def __init__(
        self,
        design: Design,
        folder: Path,
        defaults: dict[str, Any],
        chosen: dict[str, Any],
        earlier: Path | None = None,
        trust_code: bool | list[str] = False,
    ) -> None:
        self.design, self.folder, self._trust_code = design, folder, trust_code
        self.text = Transcript(folder, design.words, earlier)
        saved = read_saved(folder / _PROGRESS_FILE)
        usual = {
            "calibration_text": design.calibration,
            "calibration_repetitions": design.repetitions,
            "repetitions": design.most_repetitions,
        }
        if design.asks:  # a key starts each answer, whose weak response often passes for none
            defaults = defaults | {"rest": False}
        self.settings = self._suited(usual | defaults | saved.pop("settings", {}) | chosen)
        self.progress = Progress(**saved)
        self.decoder: Decoder | None = None
        if (folder / _DECODER_FILE).exists():
            self.decoder = self.load_decoder(folder / _DECODER_FILE)

    @property
    def new_calibrations(self) -> list[Path]:
        """The recordings that the next training takes."""
        return [
            self.folder / name
            for name, entry in self.progress.calibrations.items()
            if entry["selections"] and name not in self.progress.known
        ]

    @property
    def n_new_selections(self) -> int:
        return sum(self.progress.calibrations[p.name]["selections"] for p in self.new_calibrations)

    def change(self, **settings: Any) -> None:
        self.settings = self._suited(asdict(self.settings) | settings)
        self.save()

    def give(self, decoder: Decoder, path: Path | None) -> None:
        """Use the decoder of `--decoder`, unless this is a restart that has gone on from it."""
        name = str(path.resolve()) if path else None
        if self.decoder is not None:
            if name in (self.progress.given, str((self.folder / _DECODER_FILE).resolve())):
                return
            self.decoder.save(self.unused_path("decoder-{:03}.pt"))
        self.decoder, known = decoder, list(self.progress.calibrations)
        calibrations = self.progress.calibrations
        self.progress = Progress(calibrations, "given", name, _DECODER_FILE, known, known)
        if (self.folder / _DECODER_FILE).exists():
            self.keep(decoder)

    def keep(self, decoder: Decoder, origin: str | None = None) -> None:
        """Make a decoder the one in use, and save it."""
        self.decoder, progress = decoder, self.progress
        progress.origin = origin or progress.origin
        if origin == "adapted":
            progress.start, progress.known = _DECODER_FILE, progress.in_use
        decoder.save(self.folder / _DECODER_FILE)
        self.save()

    def shift_decoder(self, offset: float) -> None:
        """Give the decoder in use another `data.offset`."""
        assert self.decoder is not None
        contents = self.decoder.contents
        self.decoder = Decoder(replace(contents, reading=replace(contents.reading, offset=offset)))

    def load_decoder(self, path: Path) -> Decoder:
        """Open a decoder of this session, and align it to the latest calibration if need be."""
        decoder = Decoder.load(path, trust_code=self._trust_code)
        if decoder.contents.settings.align:
            decoder.align_to(self.folder / list(self.progress.calibrations)[-1])
        return decoder

    def add_calibration(self, path: Path, selections: int, bad_channels: list[str]) -> None:
        entry = {"selections": selections, "bad_channels": bad_channels}
        self.progress.calibrations[path.name] = entry
        self.save()

    def mark_bad(self, names: list[str]) -> None:
        """Mark channels bad in every calibration, besides those that were while it ran."""
        for name, entry in self.progress.calibrations.items():
            mark_bad_channels(self.folder / name, sorted({*entry["bad_channels"], *names}))

    def set_start_aside(self) -> Path | None:
        """Return the file of the decoder that a training adds to, which it will not replace."""
        if self.progress.start == _DECODER_FILE and self.decoder:
            self.decoder.save(path := self.unused_path("decoder-{:03}.pt"))
            self.progress.start = path.name
        return self.folder / self.progress.start if self.progress.start else None

    def unused_path(self, pattern: str) -> Path:
        paths = (self.folder / pattern.format(number) for number in count(1))
        return next(path for path in paths if not path.exists())

    def save(self) -> None:
        content = asdict(self.progress) | {"settings": asdict(self.settings)}
        write_text(self.folder / _PROGRESS_FILE, json.dumps(content, indent=1))

    def _suited(self, fields: dict[str, Any]) -> Settings:
        """Return the settings, without those that this paradigm has no use for."""
        if self.design.words:
            fields |= {"language": None, "own_texts": False}
        if not self.design.any_order:
            fields["flashing"] = "random"
        return Settings(**fields)


def first_pipeline(decoder: Decoder) -> SpellingPipeline:
    stages = next(iter(decoder.contents.pipelines.values()))
    return next(iter(stages.values()))


def has_statistics(decoder: Decoder) -> bool:
    """Tell whether a decoder can detect rest and be added to."""
    return first_pipeline(decoder).statistics is not None


def read_saved(path: Path) -> dict[str, Any]:
    """Return what an earlier session saved as JSON; nothing if there is no such file."""
    try:
        return dict(json.loads(path.read_text(encoding="utf-8"))) if path.exists() else {}
    except (ValueError, TypeError) as error:
        raise StacnnError(f"{path} is damaged. Choose another --out.") from error
