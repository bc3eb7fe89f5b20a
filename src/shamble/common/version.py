__version__ = "0.1.0"

REVISION = 4
"""It rises when a seed gives other runs: 2 corrected equations and interventions, 3 changed how
well-mixed steps and estimated likelihoods are drawn, and 4 how a map's events are."""
