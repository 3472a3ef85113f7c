# conda env create -f environment.yml, from a clone
name: gpuemd
channels: [conda-forge]
dependencies:
  - python>=3.11
  - pip
  - pip: ["."]
