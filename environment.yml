# conda env create -f environment.yml && conda activate twoslab-fem
name: twoslab-fem
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - fenics-dolfinx>=0.9,<0.12
  - petsc4py
  - slepc4py
  - mpi4py
  - python-gmsh
  - defusedxml
  - h5py
  - matplotlib-base
  - numpy
  - openpyxl
  - psutil
  - scipy
  - threadpoolctl
  - mpmath
  - pytest
  - pytest-xdist
  - pip
  - pip:
      - --editable .
