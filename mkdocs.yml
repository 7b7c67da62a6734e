site_name: jaxnet
use_directory_urls: false  # so that the built manual opens from a disk
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - manual.css
hooks:
  - tools/manual.py
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Models:
      - models.md
      - solvers.md
      - deterministic.md
      - route-sets.md
      - probit.md
      - methods.md
  - Tasks:
      - design.md
      - equity.md
      - discrete.md
      - calibration.md
      - verification.md
      - extending.md
  - Files:
      - commands.md
      - study-file.md
      - formats.md
      - checks.md
      - results.md
  - Reference:
      - api.md
      - search.md
      - glossary.md
      - bibliography.md
      - validation.md
      - benchmarks.md
      - contributing.md
