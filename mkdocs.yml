site_name: torchprecode
site_description: Multi-user precoding for clipping power amplifiers, in PyTorch
theme:
  name: material
  font: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Contents: index.md
  - Getting started:
      - First steps: getting-started/first-steps.md
      - Signal model: getting-started/signal-model.md
      - The paper and the code: getting-started/paper.md
      - Examples: getting-started/examples.md
  - Guides:
      - Precoders: guides/precoders.md
      - Sweeps: guides/sweeps.md
      - Studies: guides/studies.md
      - OFDM: guides/wideband.md
      - Throughput in a cell: guides/cell.md
      - Amplifiers: guides/amplifiers.md
      - Channels and estimates: guides/channels.md
      - Channel files: guides/channel-files.md
      - Training: guides/training.md
      - End-to-end learning: guides/end-to-end.md
      - Deployment and cost: guides/deployment.md
      - Optimizers: guides/optimizers.md
      - TensorBoard: guides/tensorboard.md
      - Clusters: guides/clusters.md
  - Reference:
      - Conventions: reference/conventions.md
      - Precoders: reference/precoders.md
      - OFDM link: reference/ofdm.md
      - Amplifiers: reference/amplifiers.md
      - Amplifier tables and recordings: reference/amplifier-files.md
      - Channel files: reference/channel-files.md
      - Scenario settings: reference/scenario-settings.md
      - Sweep settings: reference/sweep-settings.md
      - Sweep outputs: reference/sweep-outputs.md
      - Resuming and upgrading: reference/resuming.md
      - Training: reference/training.md
      - TensorBoard tags: reference/tensorboard.md
      - Export: reference/export.md
      - Counting operations: reference/operations.md
      - API: reference/api.md
  - Results:
      - The paper's comparison: results/paper.md
      - Ranking: results/ranking.md
      - Power prices and networks: results/networks.md
      - OFDM: results/wideband.md
      - A 3GPP cell: results/cell.md
      - A learned constellation: results/end-to-end.md
      - Amplifiers: results/amplifiers.md
      - The comparison of Feys et al.: results/feys.md
      - Unequal path loss: results/path-loss.md
      - Cost of a sweep: results/sweeps.md
      - Complexity: results/complexity.md
      - Speed: results/speed.md
  - Architecture: architecture.md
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
