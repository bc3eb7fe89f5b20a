"""The figures of Hébert-Dufresne, Marceau, Noël, Allard and Dubé, "The Social Zombie".

python examples/social_zombie.py     # writes social-*.png
"""

import matplotlib.pyplot as plt

import shamble

MEAN_DEGREE = 3.17
POISSON = shamble.load("social")
POWER_LAW = POISSON.with_overlay({"network": {"degrees": "powerlaw(2, 100)"}})
BEHAVIOURS = {
    "nobody helps, nobody flees": {},
    "help": {"h": 1 / MEAN_DEGREE},
    "help and flight": {"h": 1 / MEAN_DEGREE, "gamma": 2},
}

for name, model in {"poisson": POISSON, "power-law": POWER_LAW}.items():
    runs = shamble.simulate(model, days=3, every=0.05, runs=100, seed=1)
    for kind in ("degrees", "equations", "network"):
        shamble.save(runs, f"social-{name}-{kind}.png", kind)

figure, panels = plt.subplots(1, 3, figsize=(11, 4), sharey=True, layout="constrained")
for index, (label, settings) in enumerate(BEHAVIOURS.items()):
    model = POISSON.with_parameters(**settings)
    curves = shamble.simulate(model, days=3, every=0.02, engine="ode").sel(run=0) / 10_000
    points = shamble.simulate(model, days=3, every=0.15, runs=100, seed=1).mean("run") / 10_000
    print(f"{label}: {float(points['S'][-1]):.1%} survive")
    for axes, name in zip(panels, "SZR", strict=True):
        axes.plot(curves["day"], curves[name], color=f"C{index}")
        axes.plot(
            points["day"],
            points[name],
            "o^D"[index],
            color=f"C{index}",
            fillstyle="none",
            label=label,
        )
        axes.set(title=name, xlabel="day")
panels[0].set_ylabel("share of people")
panels[-1].legend(frameon=False)
figure.savefig("social-help-and-flight.png", dpi=120)
