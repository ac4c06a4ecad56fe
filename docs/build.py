"""Write docs/catalogue.md from the declarations in densities/."""

from pathlib import Path

import gascompile
from gascompile.language.catalogue import description
from gascompile.shaped.printing.notation import text

HEAD = """\
# Catalogue

Each name is a short declaration in `densities/`, whose docstring explains its parameters. Any of
them can move under [another link](declaring.md#the-recursion). The last column says
[how the information is found](declaring.md#how-expectations-are-found) under the default link.
`python docs/build.py` writes this page.

| Name | Density | Default link | Constants | Information |
| --- | --- | --- | --- | --- |
"""


def row(name: str) -> str:
    model = gascompile.compile(name)
    declared = model.declaration
    written = text if declared.is_shaped else str
    links = ", ".join(f"`{moving} = {written(link)}`" for moving, link in declared.links.items())
    coefficients = ("omega", "alpha", "beta")
    constants = [p for p in model.parameters if p.split("_")[0] not in coefficients]
    cells = [f"`{name}`", description(name), links, ", ".join(f"`{p}`" for p in constants)]
    found = model.derivation.method.items()
    methods = dict.fromkeys(method for what, method in found if what.startswith("information"))
    return f"| {' | '.join(cells)} | {'; '.join(methods)} |\n"


def catalogue_page() -> str:
    return HEAD + "".join(map(row, gascompile.catalogue()))


if __name__ == "__main__":
    Path(__file__).with_name("catalogue.md").write_text(catalogue_page())
