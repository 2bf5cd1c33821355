# `make docs` builds the manual into site/. The README is its first page.
site_name: fastmc
strict: true
use_directory_urls: false
hooks: [tools/docs_hooks.py]
theme:
  name: readthedocs
  highlightjs: false

nav:
  - index.md
  - Simulate a model:
      - trials-tutorial.md
      - studies-tutorial.md
      - trials.md
      - studies.md
      - sensitivity.md
      - long-runs.md
  - Estimate a mean or a posterior:
      - posterior-tutorial.md
      - methods.md
      - smc.md
      - distributions.md
  - Make it faster:
      - functions.md
      - slow-trials.md
      - drop-in.md
      - embedding.md
      - tracking.md
  - Look something up:
      - reference.md
      - accuracy.md
      - performance.md
      - peers.md
      - releases.md
  - Work on fastmc:
      - design.md
      - tracer.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., kernels]
          options:
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_", "^__sub__$"]
            heading_level: 3
            inherited_members: [from_quantiles, update, merge, estimate, to_dict, from_dict, count, mean, var, cov]
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
