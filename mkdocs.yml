site_name: pdalloc
strict: true
theme:
  name: material
  font: false
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            force_inspection: true  # Shared entries enter the docstrings at import.
            heading_level: 3
            members: false
            show_root_heading: true
            show_source: false
nav:
  - Start: [index.md, glossary.md, other-packages.md]
  - Describe the population: [strata.md, boundaries.md, ratios.md, anticipation.md, files.md]
  - Allocate: [compromise.md, mixed.md, fuzzy.md, targets.md, two-stages.md]
  - Check the plan: [plans.md, decisions.md]
  - Draw: [drawing.md, spread.md, drawing-clusters.md, waves.md]
  - Estimate: [declare.md, weights.md, estimates.md, tables.md, intervals.md, classification.md, hand-offs.md]
  - How far to trust it: [engine.md, accuracy.md, performance.md, limits.md]
  - Reference: [columns.md, sample-columns.md, upgrading.md, architecture.md, api.md]
