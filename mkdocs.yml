site_name: tailscore
site_description: Which forecast is better where it matters
# The site then works from a folder, without a server.
use_directory_urls: false

theme:
  name: readthedocs
  # It would come from a CDN. Pygments colours the code when the site is built.
  highlightjs: false
  navigation_depth: 3
extra_css: [style.css]

nav:
  - Overview: index.md
  - Start:
      - Installing: installing.md
      - Tutorial: tutorial.md
      - Why not select cases?: hedging.md
      - Choosing scores and regions: choosing.md
  - Use:
      - Studies: studies.md
      - Pairing: pairing.md
      - Fields and conditions: fields.md
      - Doubts about the data: checks.md
      - Comparing systems: comparing.md
      - Gating a release: gating.md
      - Verdicts on real data: placebo.md
      - A single run against an ensemble: potential.md
      - Murphy diagrams: murphy.md
      - Diagnosing a system: diagnosing.md
      - Weights and distributions: functions.md
      - xarray and pandas: containers.md
      - Scaling out: scaling.md
      - Verifying every day: history.md
      - Running totals: accumulator.md
      - The command: command.md
      - Files: files.md
  - Look up:
      - API reference: reference.md
      - Coming from other libraries: migrating.md
      - Embedding in a library or a training loop: embedding.md
      - Recipes: recipes.md
      - Accuracy: accuracy.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

# pymdownx comes with mkdocstrings.
markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "^__call__$", "^__getitem__$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            docstring_options: {ignore_init_summary: true}
            separate_signature: true
            line_length: 80
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
