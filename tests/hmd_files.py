"""Files in the HMD's format, written from simulated data."""

import numpy as np

TITLES = {"deaths": "Deaths", "exposure": "Exposure to risk", "mx": "Death rates"}
NAMES = {"deaths": "Deaths", "exposure": "Exposures", "mx": "Mx"}


def small(simulated):
    """Three years of one simulated population."""
    return simulated.sel(country="SIM_STEADY", year=slice(2000, 2002))


def hmd_text(data, variable, name="Simland"):
    digits = 6 if variable == "mx" else 2
    lines = [
        f"{name}, {TITLES[variable]} (period 1x1), \tLast modified: 01 Jan 2020;  Simulated",
        "",
        "  Year          Age             Female            Male           Total",
    ]
    for year, rows in zip(data.year.values, data[variable].values.T, strict=True):
        for age, row in enumerate(rows):
            cells = ["." if np.isnan(value) else f"{value:.{digits}f}" for value in row]
            label = f"{age}+" if age == 110 else f"{age} "
            lines.append(f"  {year}{label:>13}" + "".join(f"{cell:>16}" for cell in cells))
    return "\n".join(lines) + "\n"


def table_of_all(populations, variable):
    """The text of one table with the column PopName, from a mapping of codes to their data."""
    lines = []
    for code, data in populations.items():
        title, _, header, *rows = hmd_text(data, variable).splitlines()
        lines += [f"{code:<8}{row}" for row in rows]
    return "\n".join([title.removeprefix("Simland, "), "", f"PopName {header}", *lines, ""])


def write_hmd(folder, data, variables=("deaths", "exposure"), prefix="SIM.", name="Simland"):
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{prefix}{NAMES[variable]}_1x1.txt" for variable in variables]
    for path, variable in zip(paths, variables, strict=True):
        path.write_text(hmd_text(data, variable, name), encoding="utf-8")
    return paths
