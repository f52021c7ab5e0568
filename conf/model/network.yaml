# Any torch.nn.Module, with the default recipe: model=network model._target_=my_module.MyNetwork
# Give its constructor's arguments with a plus, as in +model.hidden=16. See docs/lightning.md.
name: network  # in results, the class's name takes its place
_target_: ???
