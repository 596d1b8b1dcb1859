# Tells Snakemake how the PBS job $1 is doing. Without this, it would wait for ever for a job
# that PBS has killed.
report=$(qstat -x -f "$1" 2>&1 || qstat -f "$1" 2>&1)
case $report in
    *"job_state = F"*"Exit_status = 0"*) echo success ;;
    *"job_state = F"*) echo failed ;;
    # PBS keeps no history of the job. Snakemake goes on to look for its outputs.
    *"Unknown Job"* | *"has finished"*) echo success ;;
    *) echo running ;;
esac
