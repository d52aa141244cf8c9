# conda env create -f environment.yml && conda activate twoslab-fem
# `make` installs this same list without a conda client. pyproject.toml lists what pip adds.
name: twoslab-fem
channels:
  - conda-forge
dependencies:
  - fenics-dolfinx>=0.9,<0.12
  - python>=3.11,<3.14
  - petsc * real*
  - petsc4py>=3.20,<4
  - slepc4py>=3.20,<4
  - mpi4py>=3.1,<5
  - mpich>=4,<6
  - python-gmsh>=4.12,<5
  # Gmsh's geometry kernel would otherwise bring VTK and Qt, which take 2 GB.
  - occt * novtk*
  - pip
  - pip:
      - --editable .[camera,tiff]
