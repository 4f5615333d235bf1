site_name: bayesdiag
site_description: Diagnostic accuracy from correlated data
use_directory_urls: false
strict: true
exclude_docs: |
  __pycache__/
  theme/hooks.py
  graphs/draw.py
  /generate.py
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
  - pymdownx.highlight:
      pygments_lang_class: true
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
  - Tutorials:
      - A review: tutorial-review.md
      - A reader study: tutorial-readers.md
      - Two methods: tutorial-methods.md
  - Choosing a model: choosing.md
  - Glossary: glossary.md
  - Coming from R: equivalents.md
  - Models:
      - Paired organs: paired.md
      - Readers and modalities: readers.md
      - ROC curves: roc.md
      - A review of one test: meta.md
      - Comparing tests in a review: comparing-tests.md
      - Two tests, cross-classified: meta-two-tests.md
      - Many thresholds: meta-thresholds.md
      - Summary curves (HSROC): meta-hsroc.md
      - Non-evaluable results: meta-non-evaluable.md
      - Imperfect references in a review: meta-latent-class.md
      - No perfect reference: latent-class.md
      - Agreement and repeated outcomes: mglmm.md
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
      - Writing the manual: writing.md
