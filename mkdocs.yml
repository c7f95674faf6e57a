site_name: Tieline
site_description: Grid operators solve one AC optimal power flow together, without sharing their grids
strict: true
use_directory_urls: false  # so that the site also works from a folder, with no server
exclude_docs: "*.py"
hooks: [docs/command_reference.py, docs/includes.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # which would be loaded from the network
  palette: {primary: blue grey, accent: teal}
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: {check_paths: true}
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members_order: source
            separate_signature: true
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            filters: ["!^_"]

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Make a schedule secure: secure.md
  - Examples: examples.md
  - Glossary: glossary.md
  - Solve:
      - Bring your own grid: files.md
      - Read operators' models: operators.md
      - PSS/E files: psse.md
      - Change the conditions: conditions.md
      - Solve a series: series.md
      - Add ramps and outages: horizon.md
      - Find remedial actions: actions.md
      - Move taps, shunts, links and switches: controls.md
      - Read a CRAC: crac.md
      - Limit interfaces, hold reserves and settle: interfaces.md
      - Work in Python: python.md
  - Learn and extend:
      - Learn a start: studies.md
      - Read a report: report.md
      - Add your own method: plugins.md
  - Operate:
      - Run one agent per machine: deployment.md
      - Run in containers: docker.md
      - Run a service: service.md
      - Replay a run: replay.md
      - Who learns what: privacy.md
  - Mathematics:
      - The model: model.md
      - Many steps and outages: states.md
      - The load flow by region: load-flow.md
      - newton: newton.md
      - First-order methods: admm.md
      - The kernel: interior.md
      - Sources: sources.md
  - Measurements:
      - Speed: speed.md
      - Learned starts: paper.md
  - Reference:
      - Commands: commands.md
      - Flags: flags.md
      - Scenarios: scenarios.md
      - Results: results.md
      - Bundles: bundles.md
      - Protocol and log: protocol.md
      - Python names: reference.md
      - Development: development.md
