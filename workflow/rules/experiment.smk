# This file makes a rule of each step in the `extra_rules` of the campaign's `Design`.

from sparc2d.workflow.extra_rules import ExtraRule, check_rules
from sparc2d.workflow.session import one_message

for extra in [ExtraRule(campaign, name) for name in design.extra_rules]:

    rule:
        name:
            extra.name
        input:
            reads(extra.name, extra.inputs),
        output:
            extra.output,
        log:
            extra.log,
        priority: BEFORE_FORWARD
        localrule: in_cluster_job
        threads: requests.threads(extra.name)
        resources:
            **requests.resources(extra.name),
        params:
            inputs=named,
            settings=param(extra.settings),
        shell:
            step(extra.name)


one_message(check_rules)(campaign, has_rule=lambda name: hasattr(rules, name))
