site_name: covidnet
site_description: Train and judge detectors of COVID-19 from sound. A research tool, not a diagnosis.
use_directory_urls: false # so that site/index.html also opens straight from the disk

theme:
  name: material
  font: false # nothing is loaded from another host
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, returns_multiple_items: false, returns_named_value: false}
            members: false

nav:
  - Start:
      - index.md
      - install.md
      - tutorial.md
      - terms.md
  - Guide:
      - corpora.md
      - people.md
      - targets.md
      - events.md
      - features.md
      - library.md
      - report.md
      - fusion.md
      - paper.md
      - config.md
      - extending.md
      - lightning.md
      - cluster.md
      - applying.md
      - serve.md
      - export.md
      - collect.md
  - Reference:
      - config-keys.md
      - python.md
      - public-corpora.md
      - frontends.md
      - systems.md
      - statistics.md
      - runs.md
  - Measurements:
      - results.md
      - studies.md
      - benchmarks.md
