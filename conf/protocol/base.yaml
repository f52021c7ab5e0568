# The keys that every protocol has. See docs/protocols.md.
name: ???
scheme: ${.name}
subjects: auto  # each: models of their own; pooled: one for all; auto: each, given 100 epochs apiece
stop_threshold: 0.9  # dynamic stopping ends a selection once a symbol is this probable
permutations: 500  # of the test labels, for the chance level
refit_permutations: 0  # of all labels, each rerunning the protocol
