"""This package holds priors, evidence, optimisers and error bars. It knows nothing of waves."""
