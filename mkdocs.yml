site_name: femphase
site_description: The period, phase and isochrons of noisy oscillators
strict: true
use_directory_urls: false # so that the built site also works from a folder
hooks:
  - manual/site.py
watch:
  - README.md
  - CONTRIBUTING.md
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false # nothing is fetched from the network
  features:
    - navigation.sections
    - navigation.footer
    - content.code.copy
extra_css:
  - site.css
markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - explore.md
      - ideas.md
      - gallery.md
  - Give a model:
      - models.md
      - ode-file.md
      - reactions.md
      - integrate-and-fire.md
      - events.md
  - Get the phase:
      - choosing-a-method.md
      - domains.md
      - large-models.md
      - recordings.md
      - which-phase.md
  - Ask questions of it:
      - precision.md
      - inputs.md
      - coupling.md
      - spectra.md
      - sweeps.md
      - following.md
      - phases-and-noise.md
  - Check and use results:
      - simulation.md
      - limits.md
      - results.md
      - figures.md
  - Look up:
      - interface.md
      - command-line.md
      - file-formats.md
      - recording-files.md
      - xppaut.md
      - benchmarks.md
  - Work on femphase:
      - plain-scikit-fem.md
      - method.md
      - CONTRIBUTING.md
