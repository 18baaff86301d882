# Snakemake builds this from a copy in another folder, so it names no file.
name: perilnet
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip: # the dependencies in pyproject.toml, as requirements.txt pins them
      - charset-normalizer==3.5.3
      - duckdb==2.0.1
      - filelock==4.6.2
      - Jinja2==3.1.6
      - lightgbm==4.7.0
      - lightning==2.6.6
      - matplotlib==3.11.2
      - mlflow==3.18.2
      - numpy==2.4.6
      - pandas==3.1.2
      - polars==2.2.0
      - pyarrow==26.0.1
      - pydantic==2.14.4
      - pyreadstat==1.3.8
      - python-calamine==0.9.1
      - PyYAML==6.0.5
      - rich==15.0.0
      - safetensors==0.8.0
      - scikit-learn==1.9.1
      - scipy==1.17.1
      - snakemake==9.27.2
      - snakemake-interface-logger-plugins==2.1.0
      - SQLAlchemy==2.0.59
      - statsmodels==0.15.0
      - threadpoolctl==3.8.0
      - torch==2.13.0
      - typer==0.29.5
      - xlsxwriter==3.3.6
