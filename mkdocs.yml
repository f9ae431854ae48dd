site_name: torch-dagger
use_directory_urls: false # so that the built site also opens from disk
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, toc]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/lstm.md
      - tutorials/motor-circuit.md
      - tutorials/lesions.md
  - Guides:
      - guides/init.md
      - guides/training.md
      - guides/constraints.md
      - guides/amplification.md
      - guides/contracting.md
      - guides/motor-cortex.md
      - guides/connectomes.md
      - guides/rate-networks.md
      - guides/files.md
      - guides/command-line.md
      - guides/diagnostics.md
      - guides/tasks.md
      - guides/comparing.md
      - guides/detection.md
      - guides/baselines.md
      - guides/algorithm.md
  - Results:
      - results/stock-modules.md
      - results/inits.md
      - results/motor-cortex.md
      - results/connectomes.md
      - results/shares.md
      - results/detection.md
      - results/amplification.md
      - results/contracting.md
      - results/paper.md
      - results/baselines.md
      - results/speed.md
      - results/data.md
  - reference.md
