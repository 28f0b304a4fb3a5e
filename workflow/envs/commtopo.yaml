# `snakemake --lint` asks each rule for an environment. Running with conda is untested, and is not
# needed: a job always runs in the Python that runs Snakemake, whose libraries its result names.
channels:
  - conda-forge
dependencies:
  - python>=3.11
