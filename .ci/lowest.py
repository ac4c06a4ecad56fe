"""Print a pip constraint for the lowest version of each requirement in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in sum(extras.values(), project["dependencies"]):
    if found := re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement):
        print(f"{found[1]}=={found[2]}")
print("python-dateutil<3")  # pandas 2.2 allows later ones, which it cannot import
