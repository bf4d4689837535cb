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
  - Start: index.md
  - boundaries.md
  - Tables: [columns.md, plans.md, files.md]
  - What is estimated: [ratios.md, domains.md, anticipation.md, areas.md]
  - Methods: [compromise.md, targets.md, quotas.md, mixed.md, fuzzy.md, random-costs.md, two-stages.md]
  - Samples: [frames.md, drawing-clusters.md, large-frames.md]
  - decisions.md
  - cluster-accuracy.md
  - Background: [engine.md, performance.md, limits.md, from-r.md, architecture.md]
  - api.md
