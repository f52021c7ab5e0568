# `make docs` builds the site into site/. It opens from disk and loads nothing from the network.
site_name: stacnn
site_description: Decode event-related potentials from EEG and MEG for brain-computer interfaces
use_directory_urls: false
strict: true
exclude_docs: scripts/
hooks: [docs/scripts/hooks.py, docs/scripts/keys.py]
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, conf, examples, stacnn]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon: {logo: material/sine-wave}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}
extra_css: [site.css]
extra:
  polyfills: [iframe-worker.js]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search: {separator: '[\s\-.=]+'}  # so that weight_decay finds training.weight_decay
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Examples: examples.md
  - Data:
      - recordings.md
      - preprocessing.md
      - paradigms.md
      - datasets.md
  - Models:
      - models.md
      - cca.md
      - attention.md
  - Training and testing:
      - training.md
      - sources.md
      - lightning.md
      - protocols.md
      - classes.md
      - reports.md
      - sweeps.md
  - Using a decoder:
      - spelling.md
      - language.md
      - live.md
      - speller.md
      - python.md
  - Evidence:
      - benchmarks.md
      - performance.md
      - papers.md
  - Reference:
      - keys.md
      - api.md
      - architecture.md
      - contributing.md
      - changelog.md
