"""The readers. They share one route: sources, sheets, layout, tables, pairing."""

from __future__ import annotations

from typing import Literal, Unpack

import numpy as np

from pystmomo.checks import choice
from pystmomo.data.mortality import ExposureType, MortalityData
from pystmomo.data.output import PathLike
from pystmomo.data.rates import RateTable, check_range
from pystmomo.data.readers.gather import gather
from pystmomo.data.readers.options import ReadOptions, check_options
from pystmomo.data.readers.pairing import check_rates, find_parts, name_of, pair, pick
from pystmomo.errors import DataError


def read_hmd(*paths: PathLike, sex: str, **options: Unpack[ReadOptions]) -> MortalityData:
    r"""Read period data of the Human Mortality Database. R's equivalent is `read.demogdata`.

    Give a country's folder or zip, or two files: deaths or rates (`Deaths_1x1.txt`,
    `Mx_1x1.txt`), and exposures (`Exposures_1x1.txt`). The 5x1 files give grouped ages. `sex` is
    "male", "female" or "total". The options are those of `read_table`.

    >>> import pathlib, pystmomo as ps
    >>> head = "Year Age Female Male Total\n"
    >>> _ = pathlib.Path("Deaths_1x1.txt").write_text(head + "2020 65 8 12 20")
    >>> _ = pathlib.Path("Exposures_1x1.txt").write_text(head + "2020 65 1000 800 1800")
    >>> float(ps.read_hmd(".", sex="male").rates.loc[65, 2020])
    0.015
    """
    checked = check_options(sex, options)
    tables, ordered = gather(paths, checked)
    for table in tables:
        if not table.is_hmd and not any(column.sex for column in table.layout.columns):
            raise DataError(
                f"{table.label} is not laid out as the HMD's files are, with the columns Year, "
                "Age, Female, Male and Total. Read it with read_table or read_rates."
            )
    return pair(find_parts(tables, ordered, checked), "central", checked)


def read_table(
    *paths: PathLike,
    sex: str | None = None,
    exposure_type: ExposureType = "central",
    **options: Unpack[ReadOptions],
) -> MortalityData:
    r"""Read deaths, or rates, with exposures, from CSV, TSV or xlsx.

    Give one long table, with a row for each age and year, or two wide ones (deaths, then
    exposures), with ages down or across. What a file leaves ambiguous raises a `DataError`, which
    names the place and the option that settles it.

    Parameters
    ----------
    sex : "male", "female" or "total"
        Needed when the file holds more than one.
    exposure_type : "central" or "initial"
        Person-years lived, or lives at the start of the year.
    columns : dict
        The file's names for any of age, year, sex, deaths, exposure and rate.
    where : dict
        The rows to read, such as `{"Country": "CHE"}`.
    sheet : str, or two of them
        The sheet of a workbook, or those of deaths and of exposures.
    encoding : str
        The code page of a file that is not Unicode.
    decimal : "." or ","
        The decimal mark.
    missing : str, or several
        More marks of a missing cell, such as "-".
    holds : "deaths" or "rates"
        What the first of two tables holds.
    per : number
        1000 for rates per 1,000.
    year : int
        The year of a table that has no column of years.
    open_age : bool
        Whether the last age stands for all later ones too, though it has no "+".
    name : str
        The name of the data; by default, the place and sex that the file gives.

    Examples
    --------
    >>> import pathlib, pystmomo as ps
    >>> text = "Year;Age;Claims;Exposure\n2020;65;12;1.000,5\n2020;66;15;950\n"
    >>> _ = pathlib.Path("scheme.csv").write_text(text)
    >>> float(ps.read_table("scheme.csv", columns={"deaths": "Claims"}).exposures.loc[65, 2020])
    1000.5
    """
    choice(exposure_type, "exposure_type", ("central", "initial"))
    checked = check_options(sex, options)
    return pair(find_parts(*gather(paths, checked), checked), exposure_type, checked)


def read_rates(
    path: PathLike,
    sex: str | None = None,
    scale: Literal["m", "q"] = "m",
    **options: Unpack[ReadOptions],
) -> RateTable:
    r"""Read rates without exposures: good for life tables and valuation, not for a fit.

    The file is a long or wide table, or the HMD's rates or period life tables. `scale` says what
    it holds: central rates "m" or probabilities "q". Of a life table, that column is read. A table
    of deaths and central exposures gives their ratio. The options are those of `read_table`.

    >>> import pathlib, pystmomo as ps
    >>> _ = pathlib.Path("basis.csv").write_text("age,qx\n65,0.011\n66,0.012\n")
    >>> ps.read_rates("basis.csv", scale="q", year=2025)
    <RateTable: q, ages 65-66, years 2025>
    """
    choice(scale, "scale", ("m", "q"))
    checked = check_options(sex, options)
    parts = find_parts(*gather([path], checked, rates_only=True), checked)
    part = pick(parts, scale, "rate", "value", "q" if scale == "m" else "m")
    if part is None:
        kinds = {part.kind for part in parts}
        if "deaths" in kinds and len(kinds) > 1 and scale == "m":
            return pair(parts, "central", checked).to_rates()
        raise DataError(
            f"{parts[0].table.label} holds deaths or exposures, by its columns, title or name, "
            "and not rates. Read both with read_table or read_hmd, and use .to_rates(); or name "
            "the rates, with columns={'rate': 'its name'} or holds='rates'."
        )
    if part.kind in ("m", "q") and part.kind != scale:
        raise DataError(
            f"{part.table.label} holds {part.kind}, not {scale}: pass scale={part.kind!r}. "
            "The table then gives both, as .m and .q."
        )
    grid, rates = part.table.read_rates(part.key, of_q=scale == "q")
    if np.isnan(rates).all():
        raise DataError(f"{part.table.label}: every rate is missing. Fill in the numbers.")
    check_rates(part.table, grid, rates)
    check_range(grid, rates, scale, f"The rates of {part.table.label}")
    return RateTable.on_grid(grid, rates, scale, name_of([part.table], checked))
