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
  - Describe the population: [columns.md, frames.md, boundaries.md, files.md, anticipation.md, pilots.md]
  - Say what is estimated: [ratios.md, domains.md, areas.md]
  - Allocate: [compromise.md, mixed.md, fuzzy.md, targets.md, quotas.md, random-costs.md, two-stages.md]
  - Check the plan: [plans.md, decisions.md]
  - Draw and estimate: [drawing-clusters.md, large-frames.md, spread.md, waves.md, sample-columns.md, declare.md, weights.md, estimates.md, tables.md, intervals.md, hand-offs.md]
  - Background: [engine.md, performance.md, cluster-accuracy.md, limits.md, from-r.md, upgrading.md, architecture.md]
  - api.md
