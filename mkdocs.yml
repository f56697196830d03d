# `make docs` builds the manual into site/. It opens from the disk, and loads nothing from outside.
site_name: gridgame
strict: true
use_directory_urls: false
hooks:
  - scripts/site/formulas.py
  - scripts/site/repository.py
  - scripts/site/offline_search.py

validation:
  omitted_files: warn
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
  - Start: [index.md, tutorial.md]
  - Guides: [running.md, stability.md, year.md, own-data.md, backtest.md, python.md]
  - The market:
      [pricing.md, model.md, zones.md, participants.md, thermal.md, costs.md, welfare.md,
       uncertainty.md, learning.md]
  - Studies:
      [studies/pricing-rules.md, studies/germany.md, studies/remedies.md, studies/merger.md,
       studies/stability.md, studies/inc-dec.md, studies/fleet-pricing.md, studies/threshold.md,
       studies/flexibility.md, studies/collusion.md]
  - Reference:
      [inputs.md, policies.md, import.md, assume.md, published-series.md, results.md, reports.md,
       sweeps.md, search-results.md, ac-check.md, api.md]
  - Methods and evidence:
      [clearing.md, search.md, proofs.md, validation.md, performance.md, architecture.md]
