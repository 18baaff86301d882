# From the top of the checkout: conda env create -f envs/environment.yaml
name: perilnet
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip:
      - --requirement requirements.txt
      - --editable ..
