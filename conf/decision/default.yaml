# How scores become symbols. See docs/spelling.md.
adapt: false  # go on learning from one's own decisions, without labels
language: null  # a language code, such as es, or a text file
