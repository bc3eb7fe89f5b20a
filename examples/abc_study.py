"""Rejection against population Monte Carlo, on one scale of distance.

This is the study in Milner, Tata and Sansford, "Modelling a Zombie Apocalypse with ABC". Fits
with the same seed share their pilot, and so their scale.

    python examples/abc_study.py     # writes abc-METHOD-FIGURE.png
"""

import logging

import shamble

logging.getLogger("shamble.warnings").setLevel(logging.ERROR)  # fifty particles are always too few

MODEL = shamble.load("sizr")
TRUTH = {name: MODEL.parameters[name] for name in MODEL.priors}
METHODS = {
    "abc-rejection": {"simulations": 10_000, "keep": 0.005},
    "abc-pmc": {"particles": 50, "tolerances": [30, 10, 5, 1, 0.5]},
    "abc-smc": {"particles": 50, "tolerances": [0.5]},
}

counts = shamble.simulate(MODEL, days=25, observe=True)
print(f"{'':14}{'runs':>8}{'tolerance':>11}{'beta':>19}{'rho':>17}")
for method, options in METHODS.items():
    fit = shamble.fit(MODEL, counts, method=method, seed=1, **options)
    beta, rho = fit.summary().loc["beta"], fit.summary().loc["rho"]
    print(
        f"{method:14}{fit.simulations:8,}{fit.tolerance:11.2f}"
        f"{beta['mean']:10.4f} ± {beta['sd']:.4f}{rho['mean']:9.3f} ± {rho['sd']:.3f}"
    )
    for kind in ("posterior", "accepted", "spread"):
        shamble.plot(fit, kind, truth=TRUTH).savefig(f"{method}-{kind}.png")
print(f"{'the truth':33}{TRUTH['beta']:10.4f}{TRUTH['rho']:18.3f}")
