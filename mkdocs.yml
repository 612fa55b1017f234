site_name: koxkit
site_description: Feature selection for censored survival outcomes, with the FDR under control
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
hooks: [docs/generate.py, docs/examples.py]
extra_css: [style.css]
exclude_docs: |
  *.py
  __pycache__/
plugins:
  - search
  - markdown-exec: {ansi: false}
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
markdown_extensions: [tables, md_in_html, pymdownx.superfences, {pymdownx.highlight: {pygments_lang_class: true}}, {pymdownx.escapeall: {}}, {toc: {permalink: true}}]
validation: {anchors: warn}
nav:
  - Start: index.md
  - Tutorials:
      - From a file to a paper: tutorials/clinician.md
      - From genes to modules: tutorials/genomicist.md
      - From genotypes to loci: tutorials/geneticist.md
      - From a plugin to a paper: tutorials/methodologist.md
  - How to:
      - Read your own data: data.md
      - Choose a method: choosing.md
      - Report effects: effects.md
      - Handle competing risks: competing.md
      - Use several rows a patient: intervals.md
      - Use small strata and weights: strata.md
      - Find who benefits: modifiers.md
      - Find signals among near twins: hierarchical.md
      - Test many outcomes: many.md
      - Scan and fine-map genotypes: genetics.md
      - Test modules and gene sets: modules.md
      - Predict, validate and replicate: prediction.md
      - Compose a recipe: recipes.md
      - Draw exact knockoffs for other laws: exact.md
      - Write a plugin: plugins.md
      - Run a study: studies.md
  - Explanations:
      - Knockoffs: knockoffs.md
      - The guided test: guided.md
      - The default recipe: default.md
      - The posterior: posterior.md
      - What is guaranteed: guarantees.md
      - Architecture: architecture.md
  - Reference:
      - Glossary: glossary.md
      - Limits: limits.md
      - Results: results.md
      - The report: report.md
      - Columns from after baseline: leakage.md
      - Components: components.md
      - Command line: commands.md
      - Python API: api.md
      - Measurements:
          - Error rates: validity.md
          - Rivals and the league: rivals.md
          - The paper reproduced: paper.md
          - Speed and memory: benchmarks.md
