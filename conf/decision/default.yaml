# How scores become symbols. See docs/spelling.md.
adapt: false  # go on learning from one's own decisions, without labels; always on with neither calibration nor init
rest: false  # type nothing in a selection that shows no response
language: null  # a language code, such as es, or a text file
language_model: null  # a causal model that is mixed with the language: its Hugging Face name or folder
earlier_texts: null  # a text file of what this user has written before, or a list, the oldest first
