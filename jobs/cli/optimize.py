"""The `optimize` command."""

from math import inf
from pathlib import Path
from typing import Annotated

import typer

from schemas.errors import SettingsError

commands = typer.Typer()


@commands.command()
def optimize(
    panel: Annotated[
        Path,
        typer.Argument(metavar="PANEL", help="Adjusted prices: a column of row labels, then one per name."),
    ],
    benchmark: Annotated[str, typer.Option(metavar="COLUMN", help="The column to track.")],
    lookback: Annotated[
        int | None,
        typer.Option(metavar="N", min=2, help="Returns behind each portfolio.", show_default="all"),
    ] = None,
    every: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Walk forward, with a new portfolio every N rows.")
    ] = None,
    current: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holdings now, as symbol,weight.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A strategy setting; may be repeated."),
    ] = None,
    securities: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Sectors and lots, as symbol,sector,lot_size.")
    ] = None,
    weights: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Published weights, as benchmark,date,symbol,weight.")
    ] = None,
    value: Annotated[
        float | None, typer.Option(metavar="MONEY", help="The fund's value, for lots and fixed costs.")
    ] = None,
    periods_per_year: Annotated[
        float | None, typer.Option(metavar="N", help="Rows in a year.", show_default="from the dates, or 252")
    ] = None,
    frontier: Annotated[
        str | None,
        typer.Option(metavar="K,K,...", help="Trace tracking error over these numbers of holdings."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
) -> None:
    """Design a portfolio from a file of prices. Needs no workspace or database.

    Example: trackline optimize prices.csv --benchmark INDEX --lookback 252 --every 63 --set holdings=40
    """
    from jobs.progress import progress
    from jobs.research.optimize import output
    from jobs.research.optimize.study import read_study
    from jobs.research.optimize.walk import design_rows, walk
    from schemas.settings.overrides import apply_overrides
    from schemas.settings.strategy import Strategy

    for option, number in (("--value", value), ("--periods-per-year", periods_per_year)):
        if number is not None and not 0 < number < inf:
            raise SettingsError(f"{option} must be a positive number")
    settings = apply_overrides({}, assignments or ())
    if lookback and settings.setdefault("lookback", lookback) != lookback:
        raise SettingsError("--lookback and --set lookback disagree; give one of them")
    counts = _counts(frontier) if frontier is not None else []
    strategies = [Strategy.parse(settings | {"holdings": count}, "--set") for count in counts]
    strategies = strategies or [Strategy.parse(settings, "--set")]

    study = read_study(
        panel,
        benchmark,
        current=current,
        securities=securities,
        weights=weights,
        value=value,
        periods_per_year=periods_per_year,
    )
    designs = len(strategies) * len(design_rows(study, strategies[0].lookback, every))
    with progress("Designing", designs) as advance:
        walks = [walk(study, strategy, every, advance) for strategy in strategies]
    if counts:
        show = output.frontier_json if as_json else output.frontier_text
        print(show(study, dict(zip(counts, walks, strict=True))))
    else:
        print((output.walk_json if as_json else output.walk_text)(study, walks[0]))


def _counts(text: str) -> list[int]:
    try:
        return sorted({int(part) for part in text.split(",")})
    except ValueError:
        raise SettingsError(f"--frontier takes numbers of holdings, as in 10,20,40, not '{text}'") from None
