# `make docs` builds the manual into site/. It opens from the disk, and loads nothing from outside.
site_name: gridgame
strict: true
use_directory_urls: false
hooks:
  - scripts/site/formulas.py
  - scripts/site/repository.py
  - scripts/site/offline_search.py

validation:
  omitted_files: info
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/transmission-tower
  palette:
    primary: blue grey
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            preload_modules: [agents, market, scenarios]
            show_root_toc_entry: false
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            docstring_section_style: list
            filters: ["!^_"]

nav:
  - Start: index.md
