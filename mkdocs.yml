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
      - how-to/*.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/*.md
  - Methods:
      - methods/*.md
      - "*.md"

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy]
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
