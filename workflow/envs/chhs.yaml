# An environment in which to run the workflow from a checkout:
#   conda env create --name chhs --file workflow/envs/chhs.yaml
# Jobs always use the interpreter that runs Snakemake, so --sdm conda is not needed.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11
  - pip
  - pip:
      - --editable ../..
