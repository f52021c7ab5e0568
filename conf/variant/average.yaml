# @package _global_
# ERPCCA with the class averages as model signals.
model: {model_signal: average}
