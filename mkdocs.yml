site_name: aiida-ultrafast
site_dir: output/manual
use_directory_urls: false
theme: {name: readthedocs, highlightjs: false}
exclude_docs: "*.py"
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
nav:
  - index.md
  - tutorial.md
  - How to:
      - running.md
      - aiida.md
      - materials.md
      - chain.md
      - import.md
      - constrained-dft.md
      - screening.md
      - cluster.md
      - convergence.md
      - signals.md
  - Method:
      - equations.md
      - numerics.md
      - performance.md
  - Results:
      - mos2.md
      - hbn.md
  - reference.md
  - formats.md
  - development.md
