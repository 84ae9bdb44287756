schema_version: 1

context:
  version: ${{ env.get("PARTMAP_VERSION") }}  # from `partmap.__version__`; see README.md

package:
  name: partmap
  version: ${{ version }}

source:
  path: ..

build:
  noarch: python
  script: python -m pip install . --no-deps --no-build-isolation
  python:
    entry_points:
      - partmap = partmap.cli:main

requirements:
  host:
    - python >=3.11
    - pip
    - hatchling >=1.27
  run:
    - python >=3.11
    - numpy >=1.26
    - scipy >=1.13
    - numba >=0.61
    - cffi >=1.16
    - cloudpickle >=3.0
    - lazy_loader >=0.4
    - pyyaml >=6.0
    - rich >=13.7
    - typer >=0.16
    # Every backend that conda-forge has, but ParMETIS, whose licence is not free.
    - metis >=5.1
    - libscotch >=7
    - libptscotch >=7
    - kahip  # KaFFPa and ParHIP
    - mpi4py >=4.0
  run_constraints:
    - pymetis >=2025.2.2

tests:
  - script:
      - partmap backends

about:
  summary: Graph partitioning and process mapping for parallel machines
  license: MIT
  license_file: LICENSE
