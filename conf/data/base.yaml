# The keys that every data config has. docs/recordings.md explains them.
name: ???
source: files  # files, simulated, public or moabb

# Reading
files: null  # a path, folder, glob or list
test_files: null
subject: null  # one or a list; null takes all
root: data  # where public data sets are kept
target: null  # one or several markers; not needed where the format carries labels
nontarget: null

# Symbols, for formats that do not describe their speller
layout: null  # rows of symbols, such as [ABC,DEF]
code_order: rows_first  # which stimuli the codes from 1 stand for: rows_first, columns_first, single
codes: null  # or, for each code, the symbols that it lights
pause: null  # seconds between selections in the ITR; null measures it in the recording

# Preprocessing. A model's config names the band and rate that suit it.
modality: auto  # eeg, meg, both or eog; auto takes the brain channels that there are
channels: null
exclude: null
reference: none  # none, average, mastoids or a list of channels
l_freq: ${oc.select:model.preprocessing.l_freq,0.5}
h_freq: ${oc.select:model.preprocessing.h_freq,24.0}
filter_order: ${oc.select:model.preprocessing.filter_order,4}
sfreq: ${oc.select:model.preprocessing.sfreq,128.0}
tmin: ${oc.select:model.preprocessing.tmin,0.0}
tmax: ${oc.select:model.preprocessing.tmax,0.8}
baseline: ${oc.select:model.preprocessing.baseline,null}  # [start, end] in seconds
reject: null  # peak-to-peak limit in microvolts (femtotesla for MEG)
align: false  # Euclidean alignment; uses the unlabelled test signal

# Fitted on training data
denoise_meg: true  # regress out MEG reference sensors
ica: false
clip: ${oc.select:model.preprocessing.clip,null}  # soft limit, in robust standard deviations

cache: true  # true, false or a folder
