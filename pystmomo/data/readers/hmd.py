"""Files of the Human Mortality Database."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from pystmomo.data.mortality import MortalityData
from pystmomo.data.output import PathLike
from pystmomo.data.sexes import parse_sex, population_name
from pystmomo.errors import DataError


def read_hmd(*paths: PathLike, sex: str) -> MortalityData:
    """Read a folder or two files: deaths or rates, with exposures."""
    chosen = parse_sex(sex)
    files = [f for p in map(Path, paths) for f in (sorted(p.glob("*.txt")) if p.is_dir() else [p])]
    tables, place = {}, ""
    for file in files:
        lines = file.read_text(encoding="utf-8").splitlines()
        top = next(i for i, line in enumerate(lines) if line.split()[:2] == ["Year", "Age"])
        place = lines[0].split(",")[0].strip() if top else ""
        header, *rows = (line.split() for line in lines[top:] if line.strip())
        wide = pd.DataFrame(rows, columns=header).pivot(index="Age", columns="Year")
        for kind in "Deaths", "Exposures", "Mx":
            if kind in file.name:
                tables[kind] = wide[chosen.title()].replace(".", "nan").astype(float)
    if "Exposures" not in tables or len(tables) < 2:
        raise DataError("Give HMD's file of exposures, and its file of deaths or of rates.")
    exposures = tables["Exposures"]
    deaths = tables["Deaths"] if "Deaths" in tables else tables["Mx"] * exposures
    return MortalityData(deaths, exposures, name=population_name(place, chosen))
