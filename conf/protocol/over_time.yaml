# Cross-validate as kfold does, and again for each latency alone: when can the classes be told apart?
# A model that was trained at one latency is also tested at all others (King and Dehaene 2014).
defaults:
  - base
  - _self_

name: over_time
folds: 5  # how many stretches are tested in turn
group: null  # subject, day, run or selection: leave out one of these at a time, in place of folds
window: null  # seconds that a model sees; null is one sample, or 0.1 for a model that needs a wave
step: null  # seconds from one latency to the next; null is half the window, or one sample
