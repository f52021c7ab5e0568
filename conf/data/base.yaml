# The keys that every data config has. docs/recordings.md explains them.
_target_: stacnn.ERPDataModule
name: ???
source: files  # files, simulated, public or moabb

# Reading
files: null  # a path, folder, glob or list
test_files: null  # the same, for recordings that are only tested
sources: null  # in place of files: for each lab's name, its own reading and symbol keys
subject: null  # one or a list; null takes all
root: data  # where public data sets are kept
target: null  # one or several markers; not needed where the format carries labels
nontarget: null  # '*' takes every other marker
classes: null  # in place of both: all, a list of markers, or a mapping such as {face: [1, 2], house: 3}
events: null  # a table of events; * stands for the recording's name, as in '*_events.csv'
event_unit: null  # of that table's onsets: s, ms, us or samples
onset_column: null  # of that table, where it has several times
offset: 0.0  # seconds added to every onset; positive if the stimulus comes after its trigger
stim_channel: null  # the channel that holds the events
trigger_mask: null  # the bits of that channel that are stimulus codes, such as 255
marker_column: null  # the table column that holds them, by name or position from 1
stream: null  # the signal stream of an XDF file, by name, source_id or number from 1
rename: null  # new channel names: a list by position, or a mapping such as {Ch1: Fz}
unit: null  # of the stored numbers: V, mV, uV or nV; uV where the file names none
file_sfreq: null  # Hz, where the file has no rate or timestamps
time_unit: null  # of a table's time column: s, ms or us
encoding: null  # of a table that is not Unicode, such as cp1251
subject_from: null  # file or folder, where the files do not name their subject
day_from: null  # the same for the recording day
prefer: null  # a public data set that takes the place of a simulation if its files are in root
eog_calibration: null  # for protocol=eog_control: cued saccades, marked with their angle in degrees

# Symbols, for formats that do not describe their speller
layout: null  # rows of symbols, such as [ABC,DEF]
code_order: null  # of codes from 1: rows_first, columns_first or single; null is the format's, or rows
codes: null  # or, for each code, the symbols that it lights
repetitions: null  # in a selection; needed only if no pause parts the selections
interval: null  # seconds between stimuli, for epochs that are stored without times
pause: null  # seconds between selections in the ITR; null measures it in the recording

# Preprocessing. ${oc.select:KEY,DEFAULT} is that key if it exists. So the band, rate and window are
# the recipe's if it names them, else the model's, else the last value in the line.

modality: auto  # eeg, meg, both or eog; auto takes the brain channels that there are
channels: null  # a list, or where caps differ: shared (the default) or union (that of sources)
exclude: null  # channels to leave out
reference: none  # none, average, mastoids or a list of channels
l_freq: ${oc.select:training.preprocessing.l_freq,${oc.select:model.preprocessing.l_freq,0.5}}  # the high-pass edge in Hz; null for none
h_freq: ${oc.select:training.preprocessing.h_freq,${oc.select:model.preprocessing.h_freq,24.0}}  # the low-pass edge in Hz; null for none
filter_order: ${oc.select:training.preprocessing.filter_order,${oc.select:model.preprocessing.filter_order,4}}  # of the Butterworth filters
causal: false  # filter forwards only, as a live loop must; false is zero-phase
sfreq: ${oc.select:training.preprocessing.sfreq,${oc.select:model.preprocessing.sfreq,128.0}}  # the rate of the epochs, in Hz
tmin: ${oc.select:training.preprocessing.tmin,${oc.select:model.preprocessing.tmin,0.0}}  # the start of an epoch, in seconds from the stimulus
tmax: ${oc.select:training.preprocessing.tmax,${oc.select:model.preprocessing.tmax,0.8}}  # its end
# [start, end] in seconds
baseline: ${oc.select:training.preprocessing.baseline,${oc.select:model.preprocessing.baseline,null}}
reject: null  # peak-to-peak limit in microvolts (femtotesla for MEG)
align: false  # Euclidean alignment; uses the unlabelled test signal

# Fitted on training data
denoise_meg: true  # regress out MEG reference sensors
ica: false  # remove artefacts by ICA
clip: ${oc.select:training.preprocessing.clip,${oc.select:model.preprocessing.clip,auto}}  # soft limit in robust standard deviations, or null; auto is 3 for a network, else null

cache: true  # true, false or a folder
