site_name: penny_locc
site_description: Learn, bound, compile and track LOCC protocols on quantum networks, with PennyLane.
strict: true
use_directory_urls: false # so that site/index.html opens without a server
exclude_docs: |
  /site/*.py
  __pycache__/
hooks: [docs/site/hooks.py]
watch: [README.md, CONTRIBUTING.md, notebooks, penny_locc]
extra_css: [site/style.css]

nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - theory.md
      - moving.md
  - Notebooks:
      - notebooks/loccnet_paper.md
      - notebooks/noisy_node.md
      - notebooks/repeater_network.md
      - notebooks/distributed_circuit.md
  - Describe:
      - networks.md
      - noise.md
      - tasks.md
      - time.md
      - distributed.md
      - protocols.md
  - Solve:
      - learning.md
      - extending.md
      - studies.md
      - design.md
  - Run:
      - devices.md
      - export.md
  - Look up:
      - api.md
      - reference.md
      - files.md
      - benchmarks.md
      - architecture.md
      - contributing.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # nothing is fetched when a page opens
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette: { primary: blue grey }

markdown_extensions:
  - md_in_html
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
