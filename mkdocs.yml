site_name: koxkit
site_description: Feature selection for censored survival outcomes, with the FDR under control
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
hooks: [docs/generate.py]
exclude_docs: |
  generate.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            heading_level: 3
            filters: ["!^_", "!^model_config$"]
            members_order: source
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight, {pymdownx.escapeall: {}}, {toc: {permalink: true}}]
validation: {anchors: warn}
nav:
  - Getting started: index.md
  - Analysing a cohort:
      - Your own data: data.md
      - Columns from after baseline: leakage.md
      - Which method: choosing.md
      - The guided test: guided.md
      - Competing risks and additive hazards: competing.md
      - Several rows a patient: intervals.md
      - Who benefits: modifiers.md
      - Predict, validate and replicate: prediction.md
      - Reading a result: results.md
      - The report: report.md
      - What is guaranteed: guarantees.md
      - The level on ordinary cohorts: validity.md
      - Recipes: recipes.md
      - The default recipe: default.md
      - The posterior: posterior.md
      - Modules: modules.md
      - Coming from R knockoff or knockpy: migrating.md
  - Developing methods:
      - Writing a plugin: plugins.md
      - Writing a method: methods.md
      - Studies and clusters: studies.md
      - Rivals and the league: rivals.md
      - The paper reproduced: paper.md
      - Benchmarks: benchmarks.md
  - Reference:
      - Components: components.md
      - Command line: commands.md
      - Python API: api.md
      - Architecture: architecture.md
