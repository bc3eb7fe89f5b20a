"""How more days of counts, and less noise, sharpen a forecast for day 15.

This is the Wakefield study in Calderhead, Girolami and Higham, "Is it safe to go out yet?". The
counts are made up by the model itself, so the right answer is known.

    python examples/wakefield.py     # writes wakefield.png
"""

from pathlib import Path

import matplotlib.pyplot as plt

import shamble

MODEL = shamble.load(Path(__file__).with_name("wakefield") / "alone.toml")
DAYS_SEEN, DISTRIBUTIONS = [3, 5, 7, 9], [500, 1000, 2000]
NAMES = {"S": "Humans", "Z": "Zombies", "R": "Removed"}

truth = shamble.simulate(MODEL, days=15).sel(run=0, day=15)
figure, panels = plt.subplots(1, 3, figsize=(11, 4), sharey=True, layout="constrained")
for index, noise in enumerate(DISTRIBUTIONS):
    model = MODEL.with_parameters(sigma=noise)
    counts = shamble.simulate(model, days=15, observe=True, seed=1)
    trials = shamble.backtest(model, counts, DAYS_SEEN, seed=1)
    print(f"\nNoise of sd {noise}\n{trials}", flush=True)
    ends = [
        shamble.forecast(fit, 15 - seen).states.sel(day=15) for seen, fit in trials.fits.items()
    ]
    places = [seen + 0.35 * (index - 1) for seen in DAYS_SEEN]
    for axes, name in zip(panels, NAMES, strict=True):
        low, median, high = (
            [end[name].sel(quantile=q) for end in ends] for q in (0.025, 0.5, 0.975)
        )
        axes.vlines(places, low, high, color=f"C{index}")
        axes.plot(places, median, "os^"[index], color=f"C{index}", label=f"noise of sd {noise}")
for axes, (name, title) in zip(panels, NAMES.items(), strict=True):
    axes.axhline(truth[name], color="black", linewidth=1, label="true value")
    axes.set(title=f"{title} on day 15", xlabel="days of counts", xticks=DAYS_SEEN)
panels[0].set_ylabel("median and 95% range")
panels[0].legend(frameon=False)
figure.savefig("wakefield.png", dpi=120)
