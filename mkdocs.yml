site_name: torchprecode
site_description: Multi-user precoding for clipping power amplifiers, in PyTorch
theme:
  name: material
  font: false
validation:
  anchors: warn
nav:
  - index.md
  - signal-model.md
  - precoders.md
  - wideband.md
  - amplifiers.md
  - paper.md
  - sweeps.md
  - studies.md
  - channel-files.md
  - training.md
  - tensorboard.md
  - results.md
  - speed.md
  - architecture.md
  - api.md
hooks: [docs/api.py]
exclude_docs: "*.py\n__pycache__"
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warn_missing_types: false }
            filters: ["!^_", "!^(extra_repr|on_|configure_|setup|teardown|transfer_|\\w+_step$|\\w+_dataloader$)"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
