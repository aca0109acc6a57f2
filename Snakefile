# Parameter studies of the Cahn-Hilliard-Hele-Shaw equations: see config/README.md.

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/aggregate.smk"


rule all:
    default_target: True
    input:
        all_products,
