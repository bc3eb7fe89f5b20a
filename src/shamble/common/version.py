__version__ = "0.3.0"
REVISION = 5
"""It rises when a seed gives other runs: 2 corrected equations and interventions, 3 changed how
well-mixed steps and estimated likelihoods are drawn, 4 how a map's events are, and 5 where hmc
starts, and how a checkpoint numbers each place's batches."""
