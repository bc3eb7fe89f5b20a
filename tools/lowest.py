"""Print each dependency at the lowest version that pyproject.toml allows, for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))[
    "project"
]
extras = project["optional-dependencies"]
for each in (*project["dependencies"], *extras["cluster"], *extras["raster"], *extras["video"]):
    if bound := re.fullmatch(r"([\w-]+)>=([\d.]+)", each):
        print(f"{bound[1]}=={bound[2]}")
