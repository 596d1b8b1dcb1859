"""Priors, evidence, optimisers and uncertainty. Nothing here knows about waves."""
