"""BCI Competition II, set IIb: a signal and BCI2000's states, a value for each sample."""

from stacnn.paradigms.codebook import STANDARD_MATRIX, Codebook
from stacnn.readers.channels import make_raw
from stacnn.readers.events.markers import edges
from stacnn.readers.events.spellers import flash_table
from stacnn.readers.formats.matlab.runs import number_through_runs, subject_in
from stacnn.readers.formats.matlab.structs import Struct
from stacnn.readers.options import ReadOptions
from stacnn.recording import Recording

# The files name no channels. This is the Wadsworth Center's 64-channel cap.
_CAP = """FC5 FC3 FC1 FCz FC2 FC4 FC6 C5 C3 C1 Cz C2 C4 C6 CP5 CP3 CP1 CPz CP2 CP4 CP6 Fp1 Fpz Fp2
AF7 AF3 AFz AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FT8 T7 T8 T9 T10 TP7 TP8 P7 P5 P3 P1 Pz P2 P4 P6
P8 PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz"""


def read_runs(file: Struct, options: ReadOptions) -> list[Recording]:
    if not file.has("signal", "StimulusCode"):
        return []
    signal, sfreq = file.array("signal", 2), options.file_sfreq or 240.0
    names = _CAP.split() if signal.shape[1] == 64 else None
    raw = make_raw(file.path, signal.T, sfreq, options.volts(), names)
    codes = file.integers("StimulusCode", len(signal))
    if file.has("Flashing"):
        codes = codes * (file.integers("Flashing", len(signal)) > 0)
    starts = edges(codes)
    labelled = file.has("StimulusType")
    is_target = file.integers("StimulusType", len(signal))[starts] == 1 if labelled else None
    session = subject_in(file.path, r"[a-z]+(\d{3})R\d\d$")
    events = flash_table(starts / sfreq, codes[starts], is_target, session=session)
    codebook = Codebook.from_layout(STANDARD_MATRIX, "columns_first")
    notes = [
        f"The file states no gain or rate: amplitudes are in converter units, at {sfreq:g} Hz."
    ]
    run = Recording(str(file.path), raw, events, codebook=codebook, notes=notes)
    return number_through_runs([run], options)
