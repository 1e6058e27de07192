"""Writing a command's report and tables."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import click
import pandas as pd

from pystmomo.data.grid import Grid
from pystmomo.data.output import atomic_folder, write_csv
from pystmomo.projection import Scenarios
from pystmomo.validation.page import Page

_QUANTILES = (0.025, 0.1, 0.5, 0.9, 0.975)


def new_page(title: str) -> Page:
    """Start a report, whose figures are drawn without a display."""
    import matplotlib as mpl

    mpl.use("Agg")
    return Page(title)


def long_table(grid: Grid, **tables: pd.DataFrame) -> pd.DataFrame:
    """Age-by-year tables as the columns of one long table."""
    rows = pd.MultiIndex.from_product([grid.age_index, grid.year_index])
    return pd.DataFrame({name: table.to_numpy().ravel() for name, table in tables.items()}, rows)


def quantile_columns(paths: Scenarios) -> dict[str, pd.DataFrame]:
    """The quantiles that a forecast.csv holds, under names such as `m_p2.5`."""
    quantiles = paths.quantile(_QUANTILES)
    return {f"{paths.scale}_p{100 * p:g}": quantiles.loc[p] for p in _QUANTILES}


def write_report(
    out: Path, page: Page, tables: Mapping[str, pd.DataFrame], versions: Mapping[str, str]
) -> None:
    """Write `report.html` and a CSV file for each table into `out`: all of them, or none.

    A table's index is written only if it has a name.
    """
    page.heading("Versions")
    page.facts(versions)
    with atomic_folder(out) as folder:
        page.save(folder / "report.html")
        for name, table in tables.items():
            write_csv(table, folder / f"{name}.csv", index=any(table.index.names))
    click.echo(f"Wrote {out / 'report.html'} and {', '.join(f'{name}.csv' for name in tables)}")
