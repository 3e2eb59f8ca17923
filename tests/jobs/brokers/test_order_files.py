import csv
import io
from dataclasses import replace
from datetime import date
from decimal import Decimal

import pytest

from jobs.brokers.order_files import render
from jobs.brokers.ticket import ticket
from schemas.errors import DeliveryError, SettingsError
from schemas.orders import Finding, Order, Outcome, Reason, Rebalance, Side
from schemas.settings.trading import FileSettings
from tests.jobs.brokers.test_fix import message

DAY = date(2024, 3, 28)
SALE = Order(
    order_id="core-1",
    date=DAY,
    security_id=1,
    symbol="BRK.B",
    name="Berkshire Hathaway, Inc.",
    isin="US0846707026",
    side=Side.SELL,
    shares=300,
    reference_price=Decimal("420.52"),
    estimated_commission=Decimal("1.50"),
    estimated_fees=Decimal("1.01"),
    estimated_slippage=Decimal("37.85"),
)
PURCHASE = Order(
    order_id="core-2",
    date=DAY,
    security_id=2,
    symbol="NA",
    side=Side.BUY,
    shares=1000,
    reference_price=Decimal("0.8125"),
    estimated_commission=Decimal(5),
)
REBALANCE = Rebalance(
    fund="core",
    date=DAY,
    trade_date=date(2024, 4, 1),
    reason=Reason.INDEX_EXIT,
    outcome=Outcome.ISSUED,
    explanation="No longer in the index: BRK.B.",
    nav=Decimal(1_000_000),
    orders=(SALE, PURCHASE),
    findings=(
        Finding(
            rule="max_weight", subject="XOM", limit=0.05, value=0.061, passed=False, cause="XOM is halted"
        ),
        Finding(rule="holdings", subject="", limit=40, value=39, passed=True),
    ),
    holdings=39,
    turnover=0.0635,
    predicted_before=0.0241,
    predicted_after=0.0198,
)
EVERY_FORMAT = FileSettings(formats=("ticket", "basket", "fix"), account="U123")


def with_orders(*orders):
    return replace(REBALANCE, orders=orders)


def test_the_native_file_puts_sales_first():
    files = render(with_orders(PURCHASE, SALE), FileSettings(), "USD")
    assert list(files) == ["2024-03-28.csv", "2024-03-28.txt"]
    assert files["2024-03-28.csv"].decode().splitlines() == [
        "order_id,symbol,side,shares,reference_price,estimated_commission,estimated_slippage,"
        "estimated_fees,value,currency,trade_date,isin,name",
        'core-1,BRK.B,SELL,300,420.52,1.50,37.85,1.01,126156.00,USD,2024-04-01,US0846707026,"Berkshire '
        'Hathaway, Inc."',
        "core-2,NA,BUY,1000,0.8125,5.00,0.00,0.00,812.50,USD,2024-04-01,,",
    ]


def test_no_orders_leave_the_header_alone():
    files = render(with_orders(), EVERY_FORMAT, "USD")
    assert [files[f"{DAY}.{kind}"].count(b"\n") for kind in ("csv", "basket.csv", "fix")] == [1, 1, 0]
    assert b"No orders." in files[f"{DAY}.txt"]


@pytest.mark.parametrize("price", ["420.52", "100", "0.00000025"])
def test_the_bytes_do_not_depend_on_how_the_database_spells_a_number(price):
    spellings = (Decimal(price).normalize(), Decimal(f"{Decimal(price):.10f}"))
    first, second = (
        render(with_orders(replace(SALE, reference_price=p)), EVERY_FORMAT, "USD") for p in spellings
    )
    assert first == second
    assert b"E+" not in first[f"{DAY}.csv"]
    assert b"E-" not in first[f"{DAY}.csv"]


@pytest.mark.parametrize(
    ("order_type", "sale", "purchase"),
    [("market_on_close", "MOC,", "MOC,"), ("market", "MKT,", "MKT,"), ("limit", "LMT,416.32", "LMT,0.8206")],
)
def test_the_basket_file(order_type, sale, purchase):
    files = EVERY_FORMAT.model_copy(update={"order_type": order_type})
    assert render(REBALANCE, files, "USD")[f"{DAY}.basket.csv"].decode().splitlines() == [
        "Action,Quantity,Symbol,SecType,Exchange,Currency,TimeInForce,OrderType,LmtPrice,BasketTag,Account,OrderRef",
        f"SELL,300,BRK B,STK,SMART,USD,DAY,{sale},core-2024-03-28,U123,core-1",
        f"BUY,1000,NA,STK,SMART,USD,DAY,{purchase},core-2024-03-28,U123,core-2",
    ]


def test_an_exchange_suffix_is_not_taken_for_a_share_class():
    files = render(with_orders(replace(SALE, symbol="VOD.L")), EVERY_FORMAT, "GBP")
    assert b",VOD.L," in files[f"{DAY}.basket.csv"]


def test_the_fix_file_is_a_well_formed_message_for_each_order():
    bodies = [
        "35=D|49=TRACKLINE|56=BROKER|34=1|52=20240401-00:00:00|11=core-1|75=20240401|1=U123|21=1|55=BRK.B|"
        "48=US0846707026|22=4|54=2|60=20240401-00:00:00|38=300|40=1|15=USD|59=7|",
        "35=D|49=TRACKLINE|56=BROKER|34=2|52=20240401-00:00:00|11=core-2|75=20240401|1=U123|21=1|55=NA|"
        "54=1|60=20240401-00:00:00|38=1000|40=1|15=USD|59=7|",
    ]
    messages = [f"8=FIX.4.4|9={len(body)}|{body}".replace("|", "\x01").encode() for body in bodies]
    expected = b"".join(b"%s10=%03d\x01\n" % (message, sum(message) % 256) for message in messages)
    assert render(REBALANCE, EVERY_FORMAT, "USD")[f"{DAY}.fix"] == expected


@pytest.mark.parametrize("version", ["4.2", 4.2])
def test_fix_4_2_has_its_own_market_on_close_and_no_trade_date(version):
    files = FileSettings.parse({"formats": ["fix"], "fix_version": version}, "trackline.toml")
    body = (
        "35=D|49=TRACKLINE|56=BROKER|34=1|52=20240401-00:00:00|11=core-1|21=1|55=BRK.B|"
        "48=US0846707026|22=4|54=2|60=20240401-00:00:00|38=300|40=5|15=USD|59=0|"
    )
    assert render(with_orders(SALE), files, "USD")[f"{DAY}.fix"] == message(body, version="4.2") + b"\n"


def test_a_fix_limit_order_carries_its_price():
    content = render(REBALANCE, FileSettings(formats=("fix",), order_type="limit"), "USD")[f"{DAY}.fix"]
    assert b"\x0140=2\x0144=416.32\x0115=USD\x0159=0\x01" in content


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\r=1", '=A1,"x"\n=B1'])
def test_a_formula_stays_text(text):
    settings = FileSettings(formats=("basket",))
    for content in render(with_orders(replace(SALE, symbol=text, name=text)), settings, "USD").values():
        header, row = csv.reader(io.StringIO(content.decode()))
        assert len(row) == len(header)
        assert row[[column.lower() for column in header].index("symbol")].startswith("'")
        assert not any(cell.strip().startswith(("=", "+", "-", "@")) for cell in row)


@pytest.mark.parametrize("symbol", ["A\x0138=9", "A|38=9", "A|B", "A^A38", "A=B", "A\nB", "A\rB"])
def test_a_symbol_cannot_add_a_field_to_a_fix_message(symbol):
    with pytest.raises(DeliveryError, match=r"core-1.*tag 55"):
        render(with_orders(replace(SALE, symbol=symbol)), EVERY_FORMAT, "USD")


def test_an_account_cannot_add_a_column():
    with pytest.raises(SettingsError, match="account"):
        FileSettings.parse({"account": "U1,U2"}, "trackline.toml")


def test_the_ticket_gives_the_reason_the_totals_the_costs_and_the_risk():
    lines = {" ".join(line.split()) for line in ticket(REBALANCE, "USD").splitlines()}
    assert lines >= {
        "Fund core: decided at the close of 2024-03-28, to trade on 2024-04-01",
        "Reason: index exit. Outcome: issued.",
        "No longer in the index: BRK.B.",
        "* max_weight (XOM) is 6.10% against 5.00%: XOM is halted",
        "Sales (1) 126,156.00",
        "Purchases (1) 812.50",
        "Estimated costs (0.5 bp of NAV) 45.36",
        "Change in cash 125,298.14",
        "Predicted tracking error before 2.41%",
        "Predicted tracking error after 1.98%",
        "SELL BRK.B core-1 300 420.52 126,156.00 40.36",
        "* holdings is 39 against 40, with 1 to spare",
    }


def test_a_symbol_cannot_add_a_line_to_the_ticket():
    forged = ticket(with_orders(replace(SALE, symbol="A\nBUY \x1b[2J")), "USD")
    assert forged.count("\n") == ticket(with_orders(SALE), "USD").count("\n")
    assert "\x1b" not in forged
