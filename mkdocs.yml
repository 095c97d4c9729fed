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
  - Tutorial:
      - Installing: installing.md
      - A first comparison: tutorial.md
  - Guides:
      - A model upgrade at a weather service: upgrade.md
      - A backtest of many series: backtest.md
      - A forecast hub: hub.md
      - Embedding in a library or a training loop: embedding.md
      - Recipes: recipes.md
      - Coming from other libraries: migrating.md
  - Explanations:
      - Why not score only the extremes?: hedging.md
      - Choosing scores and regions: choosing.md
      - Comparing systems: comparing.md
      - How the intervals are made: intervals.md
      - Verdicts on real data: placebo.md
      - Gating a release: gating.md
      - Murphy diagrams: murphy.md
      - Diagnosing a system: diagnosing.md
      - A single run against an ensemble: potential.md
      - Accuracy: accuracy.md
      - Architecture: architecture.md
  - Reference:
      - Python API: reference.md
      - The command: command.md
      - Studies: studies.md
      - Reports and pictures: report.md
      - Fields and conditions: fields.md
      - Files: files.md
      - Pairing: pairing.md
      - Records: records.md
      - Doubts about the data: checks.md
      - Histories: history.md
      - Running totals: accumulator.md
      - xarray, pandas and polars: containers.md
      - Weights and distributions: functions.md
      - Inputs, errors and threads: calls.md
      - Scaling out: scaling.md
      - Benchmarks: benchmarks.md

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
