# `make docs` builds the site into site/. It loads nothing from another host.
site_name: polcover
site_description: Land-cover maps from polarimetric SAR
strict: true
use_directory_urls: false

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [site/style.css]
exclude_docs: |
  /site/*
  !/site/style.css

hooks: [docs/site/pages.py, docs/site/reference.py]
watch: [README.md, CONTRIBUTING.md]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [service]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            filters: ['!^_']
            line_length: 100
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - From a scene to a service: tutorial.md
      - From a season to parcels: tutorial-season.md
  - Your data:
      - inputs.md
      - formats.md
      - series.md
      - labels.md
  - Models and maps:
      - training.md
      - Novelty: novelty.md
      - assessment.md
      - parcels.md
      - large-scenes.md
      - python.md
  - The service:
      - api.md
      - jobs.md
      - registry.md
      - operations.md
      - deployment.md
  - Methods:
      - recipes.md
      - features.md
      - papers.md
      - performance.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/http.md
      - reference/jobs.md
      - reference/metrics.md
      - reference/features.md
      - reference/recipes.md
  - The project:
      - upgrading.md
      - architecture.md
      - contributing.md
