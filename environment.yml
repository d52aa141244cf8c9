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
  - charset-normalizer
  - clarabel
  - defusedxml
  - filelock
  - h5py
  - imagecodecs
  - matplotlib-base
  - numpy
  - pillow
  - psutil
  - python-calamine
  - python-dateutil
  - scipy
  - threadpoolctl
  - tifffile
  - meshio
  - mpmath
  - odfpy
  - openpyxl
  - pytest
  - pytest-xdist
  - tomlkit
  - vtk-base
  - xlwt
  - pip
  - pip:
      - --editable .[camera]
