"""This package holds Snakemake's rules, and the Python that names their files and settings.

Begin at `campaign.Campaign`. These words are used throughout.

    rule       Snakemake's pattern for making one kind of file
    step       the Python function that a rule runs; a job is one run of it
    wildcards  the parts of a file's path that tell a rule's jobs apart, such as the model's name
    DAG        Snakemake's graph of jobs, in which each waits for those that make its inputs
    case       one model of the config, with all its settings filled in
    shot       one simulated source; a batch is the shots whose travel times are measured together
    budget     the most iterations that a model is allowed, `optimizer.max_iterations`
    recipe     the rule, settings and inputs by which the config would make a file
    key        a hash of a recipe, which is stored in the file that it makes
    ledger     what compares each file's key with its recipe's, to see if it must be made again
"""

from pathlib import Path

RULES = Path(__file__).parent / "rules"
