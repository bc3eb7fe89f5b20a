"""The boarding school in Stan, after Grinsztajn, Semenova, Margossian and Riou."""

import contextlib
import io
import re

import stan

import shamble
from benchmarks.common import IN_BED

PROGRAM = """
functions {
  vector slope(real t, vector y, real beta, real gamma) {
    real infections = beta * y[1] * y[2] / 763;
    return [-infections, infections - gamma * y[2]]';
  }
}
data { array[14] real days; array[14] int in_bed; }
parameters { real<lower=0> beta; real<lower=0> gamma; real<lower=0> overdispersion; }
model {
  array[14] vector[2] y = ode_rk45_tol(slope, [762, 1]', 0, days, 1e-6, 1e-6, 10000, beta, gamma);
  beta ~ normal(2, 1);
  gamma ~ normal(0.4, 0.5);
  overdispersion ~ exponential(5);
  in_bed ~ neg_binomial_2(y[:, 2], 1 / overdispersion);
}
"""
COUNTS = shamble.read_counts(IN_BED)
START = {"beta": 1.7, "gamma": 0.5, "overdispersion": 0.14}


def by_stan(seed, warm_up, draws):
    """One chain's means, and the seconds that Stan says it took.

    That leaves out compiling and PyStan's own overhead. It starts at the posterior's centre.
    """
    data = {"days": COUNTS.days.tolist(), "in_bed": COUNTS.columns["in_bed"].astype(int).tolist()}
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        model = stan.build(PROGRAM, data, random_seed=seed + 1)
        fit = model.sample(num_chains=1, num_warmup=warm_up, num_samples=draws, init=[START])
    seconds = re.search(rb"([\d.]+) seconds \(Total\)", fit.stan_outputs[0])[1]
    return [fit[name].mean() for name in START], float(seconds)
