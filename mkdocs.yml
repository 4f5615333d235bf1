site_name: bayesdiag
site_description: Diagnostic accuracy from correlated data
use_directory_urls: false
strict: true
exclude_docs: |
  __pycache__/
  theme/hooks.py
  graphs/draw.py
hooks: [docs/theme/hooks.py]
extra_css: [theme/extra.css]
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: material
  # The system's own, so that the site loads nothing from elsewhere.
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
            heading_level: 3
nav:
  - Start: index.md
  - Coming from R: equivalents.md
  - Models:
      - paired: paired.md
      - readers: readers.md
      - roc: roc.md
      - meta: meta.md
      - Comparing tests: comparing-tests.md
      - meta_two_tests: meta-two-tests.md
      - meta_thresholds: meta-thresholds.md
      - meta_hsroc: meta-hsroc.md
      - meta_non_evaluable: meta-non-evaluable.md
      - No perfect reference: latent-class.md
      - mglmm: mglmm.md
      - Priors: priors.md
      - In PyMC: graph.md
  - Results:
      - Engines and fits: fits.md
      - The empirical analysis: empirical.md
      - Data cloning: cloning.md
      - Warnings: warnings.md
      - Reports and figures: reports.md
      - Prior sensitivity: sensitivity.md
      - Simulation studies: simulation.md
  - Files:
      - Reading files: reading.md
      - A review's sheets and files: review-files.md
      - Tables and limits: tables.md
      - Command line: command-line.md
      - Saved fits: files.md
      - Your machine: machines.md
  - Reference:
      - Python interface: api.md
      - Validation: validation.md
      - Speed: speed.md
      - Architecture: architecture.md
