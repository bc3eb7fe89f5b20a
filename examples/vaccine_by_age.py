"""With a fixed stock of vaccine, which age should have it first?"""

from pathlib import Path

import shamble

MODEL = shamble.load(Path(__file__).parent / "ages" / "model.toml")

for beta in (0.47, 0.7):
    print(f"\nR0 = {3 * beta:.1f}\n{'first to':10}{'infections':>12}{'deaths':>9}")
    for age in (None, "young", "adult", "old"):
        plan = [{"day": 0, "move": f"S[{age}] -> V : doses"}] if age else []
        model = MODEL.with_parameters(beta=beta).with_overlay({"interventions": plan})
        run = shamble.simulate(model, days=2000, every=10).isel(run=0)
        print(f"{age or 'nobody':10}{run['cases'].sum():12,.0f}{run['D'][-1]:9,.0f}")
