site_name: sorilab
theme:
  name: material
  # Nothing is fetched from the network.
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}
extra_css: [wide.css]
hooks: [docs/hooks.py]
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: google
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_source: false

nav:
  - Start: [index.md, install.md, tutorial.md, terms.md]
  - Guides:
      - No corpus: [typed-words.md, thresholds.md]
      - Recordings: [serve.md, own-data.md, audit.md]
      - Training: [auto.md, classification.md, pretrained.md, fusion.md, augmentation.md, distilling.md]
      - Comparing: [results.md, folds.md, evaluating.md, paper.md]
      - Using:
          [using-a-run.md, listening.md, spotting.md, vocabulary.md, export.md, javascript.md]
      - Your own parts: [networks.md, extending.md]
  - Methods:
      - methods/coil.md
      - methods/hmm.md
      - methods/ubm.md
      - methods/hcnn.md
      - methods/hybrid.md
      - methods/fast-speech.md
      - methods/far-field.md
      - methods/fusion.md
      - methods/spotting.md
      - methods/thresholds.md
      - splits.md
      - metrics.md
  - Results:
      - accuracy.md
      - peers.md
      - performance.md
      - Studies:
          - studies.md
          - experiments/audit/README.md
          - experiments/classification/README.md
          - experiments/coil_enrolment/README.md
          - experiments/encoders/README.md
          - experiments/exported/README.md
          - experiments/far_field/README.md
          - experiments/fast_speech/README.md
          - experiments/feature_study/README.md
          - experiments/hcnn_digits/README.md
          - experiments/listening/README.md
          - experiments/ready_verifier/README.md
          - experiments/thresholds/README.md
          - experiments/voice_activity/README.md
  - Reference:
      - configuration.md
      - settings.md
      - combinations.md
      - inputs.md
      - audio.md
      - data.md
      - frontends.md
      - lightning.md
      - formats.md
      - api.md
  - Project: [changes.md, architecture.md, contributing.md]
