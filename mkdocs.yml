site_name: torch-dagger
use_directory_urls: false # so that the built site also opens from disk
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  variant: classic
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [tables.css]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, toc]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - install.md
  - concepts.md
  - Tutorials:
      - tutorials/lstm.md
      - tutorials/motor-circuit.md
      - tutorials/lesions.md
  - Training:
      - guides/training.md
      - guides/ring.md
      - guides/constraints.md
      - guides/comparing.md
      - guides/tasks.md
  - Amplifying:
      - guides/init.md
      - guides/amplification.md
      - guides/contracting.md
      - guides/diagnostics.md
      - guides/algorithm.md
      - guides/baselines.md
  - Neuroscience:
      - guides/connectomes.md
      - guides/rate-networks.md
      - guides/motor-cortex.md
      - guides/detection.md
      - guides/files.md
      - guides/command-line.md
  - Results:
      - results/real-signals.md
      - results/stock-modules.md
      - results/inits.md
      - results/connectomes.md
      - results/shares.md
      - results/motor-cortex.md
      - results/detection.md
      - results/amplification.md
      - results/contracting.md
      - results/paper.md
      - results/baselines.md
      - results/speed.md
      - results/data.md
  - reference.md
