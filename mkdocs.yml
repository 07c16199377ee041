# `make docs` builds this into site/. Nothing in it is fetched from the network.
site_name: kdv-dolfinx
site_description: Korteweg-de Vries equations on FEniCSx, solved to a stated accuracy
use_directory_urls: false
exclude_docs: "*.ipynb"  # scripts/site_hooks.py makes pages of them

nav:
  - Getting started:
      - index.md
      - install.md
      - first-steps.md
      - gallery.md
      - Notebooks:
          - notebooks/first-wave.md
          - notebooks/flume.md
          - notebooks/own-equation.md
  - Guides:
      - guides/periodic.md
      - guides/flume.md
      - guides/shelf.md
      - guides/training-set.md
      - guides/fit.md
      - guides/own-equation.md
      - guides/cluster.md
  - Reference:
      - Stating a problem:
          - keywords.md
          - python.md
          - cases.md
          - data.md
          - flumes.md
      - Equations:
          - equations.md
          - water-waves.md
          - two-way.md
          - forms.md
      - Other questions:
          - solitons.md
          - waves.md
          - ensembles.md
          - fitting.md
      - Jobs and results:
          - parallel.md
          - files.md
      - api.md
  - Methods:
      - method.md
      - reproduction.md
      - accuracy.md
      - fourier.md
      - open-ends.md
      - performance.md
      - For contributors:
          - code.md
          - checkpoints.md

not_in_nav: /source/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the theme's own would come from the network
  icon:
    logo: material/sine-wave
  palette:
    primary: indigo
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight

extra_css: [site.css]

hooks: [scripts/site_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_", "^__call__$"]
            docstring_options: { warnings: false }
            docstring_section_style: list
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - attr_list
  - md_in_html
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }
