# snakemake --profile slurm; see docs/how-to/cluster.md. The grid sets threads, memory and time.
# profiles/default overrides this file key by key, so keep the two sets of keys apart.
executor: slurm

# Your account and partition go here and nowhere else. Left out, they are the site's defaults.
default-resources:
#  slurm_account: my-project
#  slurm_partition: compute

jobs: 200                           # waiting or running at once
retries: 2                          # each asks for more than the attempt before
keep-going: true                    # a model that fails does not stop the others
latency-wait: 60                    # seconds for a node's file to show on the login node
slurm-status-command: squeue        # sacct hangs without accounting, and after scancel with it
slurm-init-seconds-before-status-checks: 2  # grows by 10 s with each poll that finds no news
slurm-pass-command-as-script: true  # --wrap would send names through one more shell
