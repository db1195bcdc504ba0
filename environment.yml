# From the project's folder: conda env create -f environment.yml
# These are the package's dependencies and its extra "notebooks"; a test keeps them in step.
name: covbsm
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - charset-normalizer>=3.3
  - cssselect2>=0.8
  - deap>=1.4
  - ezdxf>=1.3
  - highspy>=1.9
  - joblib>=1.4
  - llvmlite>=0.44
  - matplotlib-base>=3.9
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2
  - pillow>=10.3
  - pypdf>=6.14
  - pypdfium2>=5.0
  - pyproj>=3.6
  - pyyaml>=6.0
  - scikit-image>=0.24
  - scipy>=1.14
  - shapely>=2.1
  - svgelements>=1.9
  - threadpoolctl>=3.5
  - tinycss2>=1.4
  - tqdm>=4.66
  # For the notebooks
  - anywidget>=0.9
  - cma>=4.0
  - jupyterlab>=4.2
  - papermill>=2.6
  - pooch>=1.8
  - scikit-learn>=1.5
  - pip
  - pip:
      - --editable .
