# @package _global_
# ERPCCA on targets against non-targets.
model: {contrast: true}
