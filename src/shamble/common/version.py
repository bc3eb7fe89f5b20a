__version__ = "0.1.0"

REVISION = 3
"""It rises when a seed gives other runs: 2 corrected equations and interventions, and 3 changed how
well-mixed steps and estimated likelihoods are drawn."""
