# A conda environment in which simlab installs without a C++ compiler. It provides Python and a
# prebuilt PyBullet, and `pip install .` then adds the rest. See docs/installing.md.
name: simlab
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12,<3.14
  - pybullet>=3.25 # This is conda-forge's number for PyBullet 3.2.5.
  - pip
