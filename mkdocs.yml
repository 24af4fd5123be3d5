site_name: ssfbayes
site_description: Bayesian step selection analysis
site_dir: output/site
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}  # families take **formulas
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - tutorial.md
  - coming-from-r.md
  - How to:
      - how-to/read-tracks.md
      - how-to/rasters.md
      - how-to/amt-tables.md
      - how-to/many-animals.md
      - how-to/states.md
      - how-to/priors.md
      - how-to/comparing-models.md
      - how-to/intervals.md
      - how-to/findings.md
      - how-to/checks-and-report.md
      - how-to/verdict.md
      - how-to/simulation.md
      - how-to/own-pymc-model.md
      - how-to/own-family.md
      - how-to/large-data.md
      - how-to/warnings.md
  - Explanation:
      - explanation/model.md
      - explanation/states.md
      - explanation/integration.md
      - explanation/coordinates.md
      - explanation/kernel.md
      - explanation/aic.md
  - Evidence:
      - validation.md
      - performance.md
  - Reference:
      - reference/python.md
      - reference/command.md
      - reference/formulas.md
      - reference/file-format.md
      - reference/limits.md
  - contributing.md
