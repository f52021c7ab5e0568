# @package _global_
# ERPCCA on targets alone.
model: {contrast: false}
