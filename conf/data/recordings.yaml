# Your own files.
defaults:
  - base
  - _self_

name: recordings
