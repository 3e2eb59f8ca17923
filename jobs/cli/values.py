"""Dates and money on the command line."""

from datetime import date
from decimal import Decimal, InvalidOperation
from typing import Annotated

import typer

from schemas.errors import InputError

Fund = Annotated[str, typer.Argument(metavar="FUND", help="The fund's name in trackline.toml.")]
Person = Annotated[
    str | None, typer.Option("--by", metavar="NAME", help="Who does it.", show_default="your login")
]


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


def signed_flow(subscribe: Decimal | None, redeem: Decimal | None) -> Decimal | None:
    given = [amount for amount in (subscribe, redeem) if amount is not None]
    if len(given) > 1 or any(amount <= 0 for amount in given):
        raise InputError("give either --subscribe or --redeem, with an amount above zero")
    return -redeem if redeem else subscribe
