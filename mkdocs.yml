site_name: jaxnet
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - tutorial.md
  - Models:
      - models.md
      - solvers.md
      - deterministic.md
      - routes-and-probit.md
      - design.md
      - verification.md
  - Files:
      - commands.md
      - study-file.md
      - formats.md
      - results.md
  - Reference:
      - api.md
      - validation.md
      - benchmarks.md
      - contributing.md
