"""Which fund a row is for. A row of another account is never booked here."""

from collections import defaultdict
from collections.abc import Iterable

from db.books.fills import accounts_traded
from db.books.funds import FundRow
from jobs.ingest.store.context import LoadContext, Row
from jobs.text import counted
from schemas.errors import InputError


class ForeignAccountError(InputError):
    """The row is for an account that no fund has."""


class Router:
    """Routes the rows of one file, by their account, their order, their `fund` and the load's own.

    Rows from quarantine are not a `whole_file`, so nothing follows from the accounts that they lack.
    """

    def __init__(self, load: LoadContext, rows: Iterable[Row], *, whole_file: bool = True) -> None:
        self._load = load
        self._stated = {
            name: fund.files.account.upper()
            for name, fund in load.settings.funds.items()
            if fund.files.account
        }
        self._by_order: dict[str | None, set[str]] = defaultdict(set)
        for row in rows:
            if account := account_of(row):
                self._by_order[row.get("order_id")].add(account)
        self._accounts = set().union(*self._by_order.values())
        self._whole_file = whole_file
        self._traded: dict[str, set[str]] = {}

    def fund(self, row: Row, owner: str | None = None) -> FundRow:
        """The row's fund, locked. `owner` is the fund of the order that it names."""
        if owner and row.get("fund") not in (None, owner):
            raise InputError(f"order {row['order_id']} belongs to {owner}, not {row['fund']}")
        named, account = owner or row.get("fund"), account_of(row)
        default = row.get("default_fund") or self._load.default_fund
        if account is None:
            if not named and (len(self._accounts) > 1 or not self._whole_file):
                self._load.doubt("it names no account, in a file that covers several; fill in its account")
            return self._load.fund(named or default)
        if holders := [name for name, stated in self._stated.items() if stated == account]:
            return self._load.fund(self._holder(account, holders, named, default))

        unstated = [name for name in self._load.candidates if name not in self._stated]
        name = named or default or (unstated[0] if len(unstated) == 1 else None)
        if name in self._stated or not (name or unstated):
            refusal = InputError if named else ForeignAccountError
            whose = f", and that of {name} is {self._stated[name]}" if name else ""
            raise refusal(
                f"no fund has account {account}{whose}; reject it, or correct files.account and accept it"
            )
        fund = self._load.fund(name)
        if not row.get("fund"):
            self._check_unstated(fund, account, row.get("order_id") if owner else None)
        return fund

    def _holder(self, account: str, holders: list[str], named: str | None, default: str | None) -> str:
        if named and named not in holders:
            raise InputError(
                f"it is for {named}, but in account {account}, which is that of {' and '.join(holders)}; "
                "have the broker correct it"
            )
        holders = [name for name in holders if name in self._load.candidates] or holders
        if name := named or (holders[0] if len(holders) == 1 else default if default in holders else None):
            return name
        raise InputError(
            f"{' and '.join(holders)} share account {account}: "
            "add a `fund` column, or use `trackline ingest --fund`"
        )

    def _check_unstated(self, fund: FundRow, account: str, order_id: str | None) -> None:
        """A fund that states no account has that of its fills so far, or else the file's only one."""
        if not self._traded.get(fund.name):
            self._traded[fund.name] = accounts_traded(self._load.connection, fund.name)
        traded = self._traded[fund.name]
        rivals = (traded or (self._by_order[order_id] if order_id else self._accounts)) - {account}
        if account not in traded and (rivals or not self._whole_file):
            others = f", which may be {' or '.join(sorted(rivals)[:3])}" if rivals else ""
            self._load.doubt(
                f"it is in account {account}, and {fund.name} does not state its own{others}; "
                "set files.account, and load the file with --again"
            )


def account_of(row: Row) -> str | None:
    return str(row["account"]).upper() if row.get("account") else None


def own_rows(load: LoadContext, name: str, rows: list[Row]) -> list[Row]:
    """The rows of a file that are this fund's. One that might be, and might not, refuses the file."""
    router, ours = Router(load, rows), []
    for row in rows:
        if row.get("fund") not in (None, name):
            continue
        try:
            if router.fund(row | {"default_fund": name}).name == name:
                ours.append(row | {"fund": name})
        except ForeignAccountError:
            continue
        except InputError as doubt:
            raise InputError(f"line {row['line']}: {doubt}") from None
    if len(ours) < len(rows):
        load.note(f"skipped {counted(len(rows) - len(ours), 'row')} of other funds or accounts")
    return ours
