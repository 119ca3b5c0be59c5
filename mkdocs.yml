site_name: jaxfdc
site_description: Flow duration curves for every river gauge of a country at once, in JAX
site_dir: build/site
use_directory_urls: false  # so that the site also opens from a folder, with no server
strict: true
exclude_docs: /hooks/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs/hooks/navigation.py
  - docs/hooks/reference.py
  - docs/hooks/formulas.py

# A pattern stands for the pages that match it and are not listed by name.
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/*.md
  - How-to:
      - how-to/install.md
      - Getting flows in:
          - how-to/read-files.md
          - how-to/state-a-layout.md
          - how-to/pass-flows-from-python.md
          - how-to/select-flows.md
      - Curves at gauges:
          - how-to/choose-a-model.md
          - how-to/fit-curves.md
          - how-to/read-flows.md
          - how-to/read-the-observed-curve.md
          - how-to/confidence-intervals.md
          - how-to/parameter-correlation.md
          - how-to/detect-a-change.md
          - how-to/size-an-intake.md
          - how-to/yield-in-a-dry-year.md
          - how-to/fit-high-flows.md
      - Showing and saving:
          - how-to/draw-figures.md
          - how-to/report.md
          - how-to/save-results.md
          - how-to/keep-the-origin.md
      - Ungauged sites and short records:
          - how-to/extend-a-short-record.md
          - how-to/ungauged-sites.md
          - how-to/predict-high-flows.md
      - Simulations and futures:
          - how-to/score-a-simulation.md
          - how-to/correct-a-simulation.md
          - how-to/correct-a-projection.md
          - how-to/make-scenarios.md
      - Gradients and your own models:
          - how-to/choose-a-loss.md
          - how-to/train-with-pytorch.md
          - how-to/predict-a-curve.md
          - how-to/use-a-curve-as-a-likelihood.md
          - how-to/differentiate-a-fit.md
          - how-to/define-a-model.md
      - Large runs:
          - how-to/run-a-country.md
          - how-to/run-a-national-model.md
          - how-to/resume-a-run.md
          - how-to/use-a-cluster.md
          - how-to/choose-a-device.md
          - how-to/use-the-cache.md
      - how-to/*.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/models.md
      - reference/losses.md
      - reference/metrics.md
      - reference/tails.md
      - reference/plot.md
      - reference/*.md
  - Methods:
      - methods/reading.md
      - methods/records.md
      - methods/models.md
      - methods/fitting.md
      - methods/volumes.md
      - methods/uncertainty.md
      - methods/change.md
      - methods/gradients.md
      - methods/high-flows.md
      - methods/ungauged-sites.md
      - methods/short-records.md
      - methods/scores.md
      - methods/bias-correction.md
      - methods/scenarios.md
      - methods/*.md
      - benchmarks.md
      - "*.md"

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy]
  palette:
    primary: blue grey

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_options: {returns_multiple_items: false, returns_named_value: false, warn_missing_types: false}
            docstring_section_style: list
            extensions: [docs/hooks/examples.py]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false

markdown_extensions:
  - admonition
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
