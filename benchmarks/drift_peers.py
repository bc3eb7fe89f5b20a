"""The drifting model in Stan and NumPyro, as a capable user would write it.

Both take a Runge-Kutta step a day, as shamble does here, and have the path's levels as unknowns.
Each starts at the posterior's centre, and its compiling is not counted.
"""

import contextlib
import io
import re
import time

import numpy as np
from scipy import stats

PEOPLE, LONGEST_WAIT = 59.6e6, 50
_within_the_day = (np.arange(200) + 0.5) / 200
WAITS = np.diff(
    stats.gamma.cdf(np.arange(LONGEST_WAIT + 1)[:, None] - _within_the_day, 4, scale=2).mean(axis=1)
)

PROGRAM = """
data {
  int days; int rows; int moves; int waits;
  array[rows] int day; array[rows] int cases; array[rows] int weekday; vector[waits] backwards;
}
transformed data { vector[4] weight = [1, 2, 2, 1]' / 6; vector[3] along = [0.5, 0.5, 1]'; }
parameters {
  real<lower=0> I0; real<lower=0> beta; real<lower=0> wobble; real<lower=0> scatter;
  vector[moves] log_rate; vector[7] effect;
}
transformed parameters { vector[moves] level = log_rate - log(beta); }
model {
  vector[moves + 1] levels = append_row(0, level);
  vector[moves + 1] rate = append_row(beta, exp(log_rate)) / 59.6e6;
  real S = 59.6e6 - 2 * I0; real E = I0; real I = I0;
  vector[waits + days] infected = rep_vector(0, waits + days);
  vector[7] factor = 0.2 * 7 * softmax(effect);
  vector[rows] expected;
  for (d in 1:days) {
    real b = rate[(d - 1) %/% 7 + 1];
    real s = S; real e = E; real i = I;
    real cases_sum = 0; real onset_sum = 0; real end_sum = 0;
    for (k in 1:4) {
      real infections = b * s * i; real onsets = e / 3; real ends = i / 4;
      cases_sum += weight[k] * infections; onset_sum += weight[k] * onsets;
      end_sum += weight[k] * ends;
      if (k < 4) {
        s = S - along[k] * infections; e = E + along[k] * (infections - onsets);
        i = I + along[k] * (onsets - ends);
      }
    }
    S -= cases_sum; E += cases_sum - onset_sum; I += onset_sum - end_sum;
    infected[waits + d] = cases_sum;
  }
  for (r in 1:rows) expected[r] = dot_product(backwards, segment(infected, day[r] + 1, waits));
  I0 ~ lognormal(log(1000), 2);
  beta ~ lognormal(log(0.5), 0.5);
  wobble ~ normal(0, 0.3);
  scatter ~ normal(0, 0.5);
  target += normal_lpdf(level | levels[:moves], wobble);
  effect ~ normal(0, 0.3);
  cases ~ neg_binomial_2(expected .* factor[weekday], 1 / square(scatter));
}
"""


def by_stan(day, cases, start, warm_up, draws):
    """One chain's draws of each unknown, and the seconds that it took."""
    import stan

    data = {"days": day[-1], "rows": len(day), "moves": len(start["level"]), "waits": len(WAITS)}
    data |= {"day": day, "cases": cases, "weekday": day % 7 + 1, "backwards": WAITS[::-1]}
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        model = stan.build(
            PROGRAM, {name: np.asarray(each).tolist() for name, each in data.items()}, random_seed=1
        )
        init = {name: np.asarray(each).tolist() for name, each in start.items()}
        init["log_rate"] = (np.log(start["beta"]) + start["level"]).tolist()
        fit = model.sample(num_chains=1, num_warmup=warm_up, num_samples=draws, init=[init])
    seconds = re.search(rb"([\d.]+) seconds \(Total\)", fit.stan_outputs[0])[1]
    return np.vstack([fit[name] for name in start]), float(seconds)


def by_numpyro(day, cases, start, warm_up, draws):
    """Likewise. It learns a dense metric, which suits this posterior."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as dist
    from numpyro.infer import MCMC, NUTS, init_to_value

    numpyro.enable_x64()

    def step(y, beta):
        def slope(y):
            infections = beta * y[0] * y[2] / PEOPLE
            return jnp.array([-infections, infections - y[1] / 3, y[1] / 3 - y[2] / 4])

        k1 = slope(y)
        k2 = slope(y + k1 / 2)
        k3 = slope(y + k2 / 2)
        change = (k1 + 2 * (k2 + k3) + slope(y + k3)) / 6
        return y + change, -change[0]

    def model():
        first = numpyro.sample("I0", dist.LogNormal(np.log(1000), 2))
        beta = numpyro.sample("beta", dist.LogNormal(np.log(0.5), 0.5))
        wobble = numpyro.sample("wobble", dist.HalfNormal(0.3))
        scatter = numpyro.sample("scatter", dist.HalfNormal(0.5))
        level = numpyro.sample("level", dist.GaussianRandomWalk(wobble, len(start["level"])))
        effect = numpyro.sample("effect", dist.Normal(np.zeros(7), 0.3))
        rates = beta * jnp.exp(jnp.append(0, level))[np.arange(day[-1]) // 7]
        _, infected = jax.lax.scan(step, jnp.array([PEOPLE - 2 * first, first, first]), rates)
        expected = (
            jnp.convolve(infected, WAITS)[day - 1] * 0.2 * 7 * jax.nn.softmax(effect)[day % 7]
        )
        numpyro.sample("cases", dist.NegativeBinomial2(expected, scatter**-2), obs=cases)

    kernel = NUTS(model, dense_mass=True, init_strategy=init_to_value(values=start))
    sampler = MCMC(kernel, num_warmup=warm_up, num_samples=draws, progress_bar=False)
    for seed in range(2):  # the first compiles
        began = time.perf_counter()
        sampler.run(jax.random.key(seed))
        found = np.vstack([np.asarray(sampler.get_samples()[name]).T for name in start])
    return found, time.perf_counter() - began
