# snakemake --profile profiles/pbs, for PBS Pro and OpenPBS; see docs/how-to/cluster.md.
# It needs: pip install snakemake-executor-plugin-cluster-generic
executor: cluster-generic

# Add your queue (-q) and project (-A) here. Keep {resources.cpus_per_task}: Snakemake would cap
# {threads} at the cores of the node on which you start it.
cluster-generic-submit-cmd: >-
  qsub -V -N sparc2d -j oe -o .snakemake/log/
  -l select=1:ncpus={resources.cpus_per_task}:mem={resources.mem_mb}mb
  -l walltime={resources.runtime}:00
cluster-generic-status-cmd: sh profiles/pbs/status.sh
cluster-generic-cancel-cmd: qdel

jobs: 200                           # waiting or running at once
retries: 2                          # each asks for more than the attempt before
keep-going: true                    # a model that fails does not stop the others
latency-wait: 60                    # seconds for a node's file to show on the login node
