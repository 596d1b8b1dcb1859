# conda env create -f envs/environment.yaml, then: pip install -c envs/requirements.txt .
name: sparc2d
channels:
  - conda-forge
dependencies:
  - python=3.11.7
  - c-compiler
  - make
  - graphviz
  - pip
