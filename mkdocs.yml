site_name: cmsm
site_description: Dose-response curves that stay honest about hidden confounding
theme:
  name: material
  font: false # nothing is fetched from elsewhere
nav:
  - Home: index.md
  - Guide: guide.md
  - Climate tutorial: climate.md
  - Data: data.md
  - API and SDK: api.md
  - Reference:
      - reference/index.md
      - reference/training.md
      - reference/ensemble.md
      - reference/answers.md
      - reference/clients.md
      - reference/store.md
      - reference/tools.md
  - Method: method.md
  - Validation: validation.md
  - Scores by design: scores.md
  - Performance: performance.md
  - Operations: operations.md
  - Scaling: scaling.md
  - Upgrading: upgrading.md
  - Architecture: architecture.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options:
              # Arguments that mean the same elsewhere share a line. A test checks their names.
              warn_unknown_params: false
              warn_missing_types: false
            docstring_section_style: list
            filters: ["!^_", "!^model_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
