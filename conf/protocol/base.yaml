# The keys that every protocol has. See docs/protocols.md.
name: ???
scheme: ${.name}
subjects: auto  # each: models of their own; pooled: one for all; auto: each, given 100 epochs apiece
stop_threshold: 0.9  # dynamic stopping ends a selection once a symbol is this probable
n_jobs: 1  # folds that are fitted at once, each in a process of its own; -1 is one for each core
permutations: 500  # of the test labels, for the chance level
refit_permutations: 0  # of all labels, each rerunning the protocol
