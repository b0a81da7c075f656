site_name: jaxasr
site_description: Speech recognition in noise, in JAX
# With these two settings, the built pages open from the disk and fetch nothing from the network.
use_directory_urls: false
theme:
  font: false
  name: material
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: {icon: material/weather-night, name: Use the dark theme}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: {icon: material/weather-sunny, name: Use the light theme}
extra_css: [site.css]
watch: [jaxasr]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [tools/api_pages.py]
            docstring_style: google
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            filters: public
            group_by_category: false
            heading_level: 1
            line_length: 88
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_source: false

nav:
  - Guide:
      - Tutorial: index.md
      - Installation: install.md
      - Your own audio: your-audio.md
      - Sentences: sentences.md
      - Benchmark: benchmark.md
      - Reproducing the papers: reproduce.md
      - Systems: systems.md
      - Recipes: recipes.md
      - Library: library.md
      - Research toolkit: toolkit.md
      - GPUs and TPUs: accelerators.md
      - Large corpora and many hosts: scale.md
      - Formats: formats.md
      - Packaged digit model: digit-model.md
      - Packaged English model: english-model.md
      - Packaged enhancer: enhancer.md
      - Finding speech: speech-detector.md
  - Methods and results:
      - Results: results.md
      - Noise tracking: particle-filter.md
      - NMF: nmf.md
      - Stereo mappings: stereo.md
      - q-GMM and MLLR: q-gmm.md
      - Low-rank networks: low-rank-dnn.md
      - Best systems: best-systems.md
      - Beside other systems: other-systems.md
  - API:
      - Overview: api.md
      - jaxasr: api/jaxasr.md
      - ranges: api/ranges.md
      - features: api/features.md
      - mixtures: api/mixtures.md
      - hmm: api/hmm.md
      - enhance: api/enhance.md
      - enhance.nmf: api/enhance.nmf.md
      - enhance.particles: api/enhance.particles.md
      - enhance.stereo: api/enhance.stereo.md
      - adapt: api/adapt.md
      - nnet: api/nnet.md
      - decode: api/decode.md
      - decode.beam: api/decode.beam.md
      - scoring: api/scoring.md
      - io: api/io.md
      - data: api/data.md
      - recipes: api/recipes.md
      - systems: api/systems.md
      - models: api/models.md
      - benchmark: api/benchmark.md
      - cli: api/cli.md
  - Architecture: developing.md
