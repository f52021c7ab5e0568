"""What the columns of vendors' exports hold, as data.

Of these, only OpenBCI's with a header has met a real file; the others follow the vendors'
documentation or published examples. A table without a header is known by its width, but only if
its counter, clock and marker columns behave as such.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

ELECTRODE = r"(fp|af[fp]?|f[fct]{0,2}|t{1,2}p{0,2}|c{1,2}p{0,2}|p{1,2}o{0,2}|oi?|[inam])(z|\d\d?h?)"


@dataclass(frozen=True)
class NamedLayout:
    """An export with a header. The patterns match a name's letters and digits, in lower case."""

    vendor: str
    known_by: tuple[str, ...]  # each of these is among the columns
    eeg: str  # no other column is EEG
    marker: str | None = None
    sfreq: float | None = None  # for a file without timestamps
    if_slow: str = ""  # the remedy for a file with too few samples a second


@dataclass(frozen=True)
class BareLayout:
    """An export without a header.

    `columns` has a letter for each: e EEG, c counter, t clock, m marker and - anything else.
    """

    vendor: str
    columns: str
    sfreq: float | None = None
    unit: str | None = None


NAMED = (
    NamedLayout(
        "Emotiv",
        ("(eeg)?counter", "(eeg)?(interpolated|rawcq)|cq.+"),
        eeg=f"(eeg)?{ELECTRODE}|eeg[a-z]{{2}}",
        marker="markervalueint",
    ),
    NamedLayout(
        "Mind Monitor",
        ("rawtp9", "rawtp10"),
        eeg=f"raw{ELECTRODE}",
        marker="elements",
        if_slow="Set Mind Monitor's recording interval to Constant.",
    ),
    NamedLayout(
        "OpenBCI",
        ("sampleindex", "exgchannel0"),
        eeg=r"exgchannel\d+",
        marker="marker(channel)?",
    ),
    NamedLayout("Unicorn", ("eeg8", "counter", "validation(indicator)?"), eeg=r"eeg\d", sfreq=250),
)

_BRAINFLOW = {  # EEG columns, and other columns between them and the timestamp
    "Cyton": (8, 13),
    "Cyton and Daisy": (16, 13),
    "Ganglion": (4, 8),
    "Ganglion with WiFi": (4, 18),
    "Muse 2 or S": (4, 1),
    "Muse 2016": (4, 0),
    "8 channels": (8, 1),  # Crown, Notion, Explore, ANT Neuro
    "BrainBit": (4, 5),
    "16 channels": (16, 1),
    "32 channels": (32, 1),
    "64 channels": (64, 1),
}
BARE = (
    *(
        BareLayout(f"BrainFlow ({board})", "c" + "e" * n_eeg + "-" * n_other + "tm")
        for board, (n_eeg, n_other) in _BRAINFLOW.items()
    ),
    BareLayout("BrainFlow (Unicorn)", "e" * 8 + "-" * 7 + "c-tm"),
    *(BareLayout("Unicorn", "e" * 8 + "-" * 7 + "c-" + end, sfreq=250) for end in ("", "m")),
    # Up to version 4 of its GUI: three accelerometer or auxiliary columns, then one clock or two.
    *(
        BareLayout("OpenBCI", "c" + "e" * n_eeg + "---" + clocks)
        for n_eeg in (4, 8, 16)
        for clocks in ("t", "tt")
    ),
    # An accelerometer and one further sensor are optional.
    *(
        BareLayout("Enobio", "e" * n_eeg + "-" * n_other + "mt", unit="nV")
        for n_eeg in (8, 20, 32)
        for n_other in (0, 1, 3, 4)
    ),
)

# BciPy's triggers.txt has no header; a row of the type "offset" leads to the first sample.
BCIPY_COLUMNS = ("symbol", "marker", "onset")
BCIPY_TYPES = {"target", "nontarget", "fixation", "prompt", "preview", "offset", "system", "event"}


def named_layout(names: Sequence[str]) -> NamedLayout | None:
    """Recognise a vendor by its column or channel names."""
    for layout in NAMED:
        if all(any(matches(wanted, name) for name in names) for wanted in layout.known_by):
            return layout
    return None


def matches(pattern: str | None, name: str) -> bool:
    return pattern is not None and bool(re.fullmatch(pattern, re.sub(r"[\W_]", "", name.lower())))
