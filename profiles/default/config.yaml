# Snakemake reads this beside the Snakefile on every call, with or without --profile.
keep-going: true # One failed case does not stop the others.
rerun-incomplete: true # After a kill, jobs continue from their checkpoints.
scheduler: greedy # Strictly longest first, and no solver process for each decision.
