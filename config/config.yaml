# What `snakemake --cores 2` runs: the paper. README.md in this folder describes the keys.
studies:
  - config/studies/convergence.yaml
  - config/studies/spinodal.yaml
