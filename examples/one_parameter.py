"""How the number of points, the noise and the prior shape a posterior.

This is the one-parameter study in Calderhead, Girolami and Higham, "Is it safe to go out yet?".
The counts are made up by the model itself, so the right answer is known.

    python examples/one_parameter.py     # writes one-parameter.png
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import gaussian_kde

import shamble

MODEL = shamble.load("sz").with_overlay({"observe": {"zombies": False}})
TRUTH = MODEL.parameters["beta"]


def posterior(points=10, noise=50, prior="uniform(0, 1)"):
    model = MODEL.with_parameters(sigma=noise).with_overlay({"priors": {"beta": prior}})
    counts = shamble.simulate(model, days=10, every=10 / points, observe=True, seed=1)
    fit = shamble.fit(model, counts, particles=2000, seed=1)
    return fit.posterior["beta"].values.ravel()


STUDIES = {
    "More points": {f"{n} points": {"points": n} for n in (3, 10, 25, 100)},
    "Less noise": {f"sd {sd}": {"noise": sd} for sd in (50, 20, 10, 2)},
    "Other priors": {
        "uniform(0, 1)": {},
        "uniform(0, 0.01)": {"prior": "uniform(0, 0.01)"},
        "wrong: uniform(0, 0.00095)": {"prior": "uniform(0, 0.00095)"},
        "wrong: normal(0.0012, 2e-5)": {"prior": "normal(0.0012, 2e-5)"},
    },
}

figure, panels = plt.subplots(3, figsize=(9, 8), sharex=True, layout="constrained")
grid = np.linspace(0.88 * TRUTH, 1.18 * TRUTH, 1500)
for axes, (title, variants) in zip(panels, STUDIES.items(), strict=True):
    for (label, settings), dashes in zip(variants.items(), ("-", "--", "-.", ":"), strict=True):
        draws = posterior(**settings)
        print(f"{label:28} beta = {draws.mean():.7f} ± {draws.std():.7f}", flush=True)
        density = gaussian_kde(draws)(grid) * (grid <= draws.max())
        axes.plot(grid, density / density.max(), dashes, linewidth=2, label=label)
    axes.axvline(TRUTH, color="black", linewidth=1, label="true value")
    axes.set(title=title, yticks=[], ylim=(0, 1.05), ylabel="posterior, scaled")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
panels[-1].set_xlabel("beta")
figure.savefig("one-parameter.png", dpi=120)
