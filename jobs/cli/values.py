"""Dates and money on the command line."""

from datetime import date
from decimal import Decimal, InvalidOperation
from typing import Annotated

import typer

Fund = Annotated[str, typer.Argument(metavar="FUND", help="The fund's name in trackline.toml.")]


def parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"'{text}' is not a date such as 2024-03-28") from None


def parse_money(text: str) -> Decimal:
    try:
        amount = Decimal(text)
        if abs(amount) < 10**15 and amount == round(amount, 2):
            return amount
    except InvalidOperation:
        pass
    raise typer.BadParameter(f"'{text}' is not an amount such as 250000 or 12.50")
