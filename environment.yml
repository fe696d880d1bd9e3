# For platforms on which PyPI has no wheel of heyoka. In a clone:
#   conda env create -f environment.yml && conda activate halostudy
#   pip install ".[ephemeris]" && snakemake
name: halostudy
channels: [conda-forge]
dependencies:
  - python>=3.11
  - heyoka.py>=7.13
  - pip
