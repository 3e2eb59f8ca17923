"""A made-up file of each known layout, with what it must be read as. 2024-01-16 was a Tuesday."""

from dataclasses import dataclass

from jobs.ingest.batch import plain_cells
from tests.jobs.ingest.readers.reading import workbook

DAY = "2024-01-16"
COLUMNS = {
    "prices": ["date", "symbol", "close", "volume"],
    "actions": ["date", "symbol", "type", "cash"],
    "securities": ["symbol", "name", "sector"],
    "members": ["benchmark", "symbol", "start_date", "change"],
    "holdings": ["benchmark", "date", "symbol", "weight"],
    "fills": ["date", "symbol", "side", "shares", "price", "commission", "fees"],
    "positions": ["date", "symbol", "shares", "cash"],
    "flows": ["date", "amount"],
}


@dataclass
class Sample:
    name: str
    content: str | bytes
    kind: str
    rows: list[str]
    """The COLUMNS of each row that are not blank."""
    skipped: int = 0
    basis: str = "raw"


def closes(name, content, *rows, **more):
    return Sample(name, content, "prices", [f"{DAY} {row}" for row in rows], **more)


def holdings(name, content, index, *rows, **more):
    return Sample(name, content, "holdings", [f"{index} {DAY} {row}" for row in rows], **more)


def account(kind, content, *rows, name="download.csv", **more):
    return Sample(name, content, kind, [f"{DAY} {row}" for row in rows], **more)


UDIFF = (
    "TradDt,BizDt,Sgmt,Src,FinInstrmTp,FinInstrmId,ISIN,TckrSymb,SctySrs,XpryDt,StrkPric,FinInstrmNm,OpnPric,"
    "HghPric,LwPric,ClsPric,LastPric,PrvsClsgPric,TtlTradgVol,TtlTrfVal\n"
    "2024-01-16,2024-01-16,CM,{0},STK,91,INE000Z01011,ZEBRA,{1},,,ZEBRA LTD,41,42,40,41.5,41.4,40.9,1200,"
    "49800\n"
    "2024-01-16,2024-01-16,CM,{0},STK,92,INE000Z07018,ZEBRA,{2},,,ZEBRA 9%,990,991,989,990.5,990,989,4,3962\n"
)
IBKR = (
    'Statement,Header,Field Name,Field Value\nStatement,Data,Period,"January 2, 2024 - January 16, 2024"\n'
    'Statement,Data,WhenGenerated,"2024-01-17, 03:10:00 EST"\n'
)
SCHWAB_TITLE = '"Positions for account Fund ...123 as of 05:10 PM ET, 2024/01/16"\n\n'
YAHOO = "Date,Open,High,Low,Close,Adj Close,Volume\n2024-01-16,9,11,8,10.5,10.1,7\n"

SAMPLES = {
    "nse_udiff": closes("bhav.csv", UDIFF.format("NSE", "EQ", "N1"), "ZEBRA 41.5 1200", skipped=1),
    "bse_udiff": closes("bhav.csv", UDIFF.format("BSE", "A", "F"), "ZEBRA 41.5 1200", skipped=1),
    "nse_full_bhavcopy": closes(
        "sec_bhavdata_full_16012024.csv",
        "SYMBOL, SERIES, DATE1, PREV_CLOSE, OPEN_PRICE, HIGH_PRICE, LOW_PRICE, LAST_PRICE, CLOSE_PRICE, "
        "AVG_PRICE,"
        " TTL_TRD_QNTY, TURNOVER_LACS, NO_OF_TRADES, DELIV_QTY, DELIV_PER\n"
        "ZEBRA, BE, 16-Jan-2024, 40.90, 41.00, 42.00, 40.00, 41.40, 41.50, 41.20, 1200, 0.49, 31, -, -\n"
        "718GS2033, GS, 16-Jan-2024, 99.00, 99.10, 99.30, 99.00, 99.20, 99.20, 99.15, 50, 0.05, 2, 50, "
        "100.00\n",
        "ZEBRA 41.5 1200",
        skipped=1,
    ),
    "nse_bhavcopy": closes(
        "cm16JAN2024bhav.csv",
        "SYMBOL,SERIES,OPEN,HIGH,LOW,CLOSE,LAST,PREVCLOSE,TOTTRDQTY,TOTTRDVAL,TIMESTAMP,TOTALTRADES,ISIN,\n"
        "ZEBRA,BL,41,41,41,41,41,40.9,9000,369000,16-JAN-2024,1,INE000Z01011,\n"
        "ZEBRA,EQ,41,42,40,41.5,41.4,40.9,1200,49800,16-JAN-2024,31,INE000Z01011,\n",
        "ZEBRA 41.5 1200",
        skipped=1,
    ),
    "nse_series": closes(
        "day.csv",
        "Symbol,Series,Date,Close\nZEBRA,EQ,2024-01-16,41.5\nZEBRA,W1,2024-01-16,2\n",
        "ZEBRA 41.5",
        skipped=1,
    ),
    "nse_index_closes": closes(
        "ind_close_all_16012024.csv",
        "Index Name,Index Date,Open Index Value,High Index Value,Low Index Value,Closing Index Value,"
        "Points Change,"
        "Change(%),Volume,Turnover (Rs. Cr.),P/E,P/B,Div Yield\n"
        "Zed 50,16-01-2024,2100,2120,2090,2110.25,-4.1,-.19,3000,52.1,22.1,3.9,1.2\n",
        "Zed 50 2110.25 3000",
    ),
    "nse_index_history": closes(
        "data.csv",
        '"Index Name","Date","Open","High","Low","Close"\n'
        '"ZED 50","16 Jan 2024","2100","2120","2090","2110.25"\n',
        "ZED 50 2110.25",
    ),
    "nse_total_return_index": closes(
        "data.csv",
        "IndexName,Date,Total Returns Index,Net Total Return Index\nZED 50,16 Jan 2024,3120.5,2980.1\n",
        "ZED 50 TRI 3120.5",
    ),
    "nse_index_report": closes(
        "ZED50.csv",
        "Date ,Open ,High ,Low ,Close ,Shares Traded ,Turnover (₹ Cr)\n"
        "16-JAN-2024,2100,2120,2090,2110.25,3000,52.1\n",
        "ZED50 2110.25 3000",
    ),
    "bse_bhavcopy": closes(
        "EQ160124.CSV",
        "SC_CODE,SC_NAME,SC_GROUP,SC_TYPE,OPEN,HIGH,LOW,CLOSE,LAST,PREVCLOSE,NO_TRADES,NO_OF_SHRS,NET_TURNOV,"
        "TDCLOINDI\n590001,ZEBRA LTD.  ,A ,Q,41.00,42.00,40.00,41.50,41.40,40.90,31,1200,49800.00,\n"
        "990001,9ZEBRA29    ,F ,D,990.00,991.00,989.00,990.50,990.00,989.00,1,4,3962.00,\n",
        "590001 41.5 1200",
        skipped=1,
    ),
    "bse_history": closes(
        "590001.csv",
        "Date,Open Price,High Price,Low Price,Close Price,WAP,No.of Shares,No. of Trades,Total Turnover "
        "(Rs.)\n"
        "16-January-2024,41.00,42.00,40.00,41.50,41.2,1200,31,49800.00\n",
        "590001 41.5 1200",
    ),
    "jpx_quotes": closes(
        "quotes.csv",
        "Date,Code,Open,High,Low,Close,Volume,TurnoverValue,AdjustmentFactor,AdjustmentClose,AdjustmentVolume\n"
        "2024-01-16,98710,1500,1520,1495,1510,880,1328800,1.0,755,1760\n",
        "98710 1510 880",
    ),
    "jpx_quotes_short": closes(
        "quotes.csv",
        "Date,Code,O,H,L,C,UL,LL,Vo,Va,AdjFactor,AdjC,AdjVo\n"
        "2024-01-16,98710,1500,1520,1495,1510,0,0,880,1328800,1.0,755,1760\n",
        "98710 1510 880",
    ),
    "jpx_topix_weights": holdings(
        "topixweight_j.csv",
        "日付,銘柄名,コード,業種,TOPIXに占める個別銘柄のウエイト,ニューインデックス区分\n"
        "20240116,甲自動車,9871,輸送用機器,60.0000%,TOPIX Core30\n"
        "20240116,乙食品,130A,食料品,40.0000%,TOPIX Small 1\n"
        "注記です,,,,,\n".encode("cp932"),
        "TOPIX",
        "9871 0.6",
        "130A 0.4",
        skipped=1,
    ),
    "jpx_topix_weights_english": holdings(
        "topixweight_e.csv",
        "Date,Issue,Code,Sector,Component Weight (TOPIX),New Index Series Code\n"
        "20240116,KOU MOTOR,9871,Machinery,60.0000%,TOPIX Core30\n"
        "20240116,OTSU,130A,Foods,40.0000%,TOPIX Small 1\n",
        "TOPIX",
        "9871 0.6",
        "130A 0.4",
    ),
    "jpx_listed_issues": Sample(
        "data_j.xlsx",
        workbook(
            S=[
                ["日付", "コード", "銘柄名", "33業種コード", "33業種区分"],
                [20240116, 9871, "甲自動車", 3700, "輸送用機器"],
            ]
        ),
        "securities",
        ["9871 甲自動車 輸送用機器"],
    ),
    "jpx_listed_issues_english": Sample(
        "data_e.csv",
        "Effective Date,Local Code,Name (English),33 Sector(Code),33 Sector(name)\n"
        "20240116,9871,KOU,3600,Machinery\n",
        "securities",
        ["9871 KOU Machinery"],
    ),
    "sharadar_prices": closes(
        "sep.csv",
        "ticker,date,open,high,low,close,volume,closeadj,closeunadj,lastupdated\n"
        "QORV,2024-01-16,24.8,25.3,24.7,25.0,400000,24.5,100.0,2024-03-01\n",
        "QORV 100 100000",
    ),
    "sharadar_actions": Sample(
        "actions.csv",
        "date,action,ticker,name,value,contraticker,contraname\n"
        "2024-01-16,dividend,QORV,Qorv Inc,0.25,N/A,N/A\n"
        "2024-01-18,split,QORV,Qorv Inc,4.0,N/A,N/A\n2024-01-19,delisted,OLD,Old Inc,1500.2,N/A,N/A\n",
        "actions",
        [f"{DAY} QORV dividend 1", "2024-01-18 QORV split"],
        skipped=1,
    ),
    "sharadar_index_changes": Sample(
        "SP500.csv",
        "date,action,ticker,name,contraticker,contraname,note\n2024-03-28,current,ALFA,Alfa,N/A,N/A,\n"
        "2024-01-16,added,ALFA,Alfa,OLD,Old,\n2024-01-16,removed,OLD,Old,ALFA,Alfa,\n",
        "members",
        [f"SP500 ALFA {DAY} added", f"SP500 OLD {DAY} removed"],
        skipped=1,
    ),
    "sharadar_tickers": Sample(
        "tickers.csv",
        "table,permaticker,ticker,name,isdelisted,sector,firstpricedate\nSEP,1001,QORV,Qorv,N,Energy,2001-05-01\n",
        "securities",
        ["QORV Qorv Energy"],
    ),
    "crsp_daily": closes(
        "daily.csv", "PERMNO,date,SHRCD,PRC,VOL,RET\n90001,20240116,11,-41.25,0,0.012\n", "90001 41.25 0"
    ),
    "crsp_daily_ciz": closes(
        "daily.csv",
        "PERMNO,Ticker,DlyCalDt,DlyPrc,DlyRet,DlyVol\n90001,AB,2024-01-16,41.25,0.012,7\n",
        "AB 41.25 7",
    ),
    "stooq_bulk": closes(
        "ab.us.txt",
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>\n"
        "AB.US,D,20240116,000000,9,11,8,10.5,7,0\n",
        "AB.US 10.5 7",
        basis="adjusted",
    ),
    "stooq": closes(
        "ab_us_d.csv",
        "Date,Open,High,Low,Close,Volume\n2024-01-16,9,11,8,10.5,7\n",
        "AB.US 10.5 7",
        basis="adjusted",
    ),
    "stooq_polish": closes(
        "ab_d.csv",
        "Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen\n2024-01-16,9,11,8,10.5,7\n",
        "AB 10.5 7",
        basis="adjusted",
    ),
    "refinitiv_history": closes(
        "Price History.csv",
        "Alfa Works Inc | Price History\n\nALFA.O\nInterval: Daily\n"
        "History Period: 02-Jan-2024 - 16-Jan-2024\n\n"
        "VAP: Total 700\nPrice,Volume,%Volume,Count\n10.00 - 11.00,700,100.00%,1\n\nALFA.O History Daily\n"
        "Exchange Date,Close,Net,%Chg,Open,Low,High,Volume,Turnover - USD\n"
        "16-Jan-2024,10.5,+0.5,+5.00%,9,8,11,700,7350\n",
        "ALFA.O 10.5 700",
        basis="split_adjusted",
        skipped=6,
    ),
    "refinitiv_data": closes(
        "data.csv",
        "Instrument,Date,Price Close\nAB.N,2024-01-16T00:00:00Z,10.5\n",
        "AB.N 10.5",
        basis="split_adjusted",
    ),
    "factset_history": closes(
        "PriceHistory.xlsx",
        workbook(
            History=[
                ["Price History: ALFA-US"],
                [],
                ["Date", "Price", "CVol", "Change", "% Change", "Total Return (Gross)"],
                ["01/16/24", 10.5, 700, 0.5, 5, 12.25],
            ]
        ),
        "ALFA-US 10.5 700",
        basis="split_adjusted",
    ),
    "factset_prices": closes(
        "prices.csv",
        "fsymId,date,currency,price,priceOpen,volume,requestId\nZZ11Z1-R,2024-01-16,USD,10.5,9,700,ALFA-US\n",
        "ALFA-US 10.5 700",
        basis="split_adjusted",
    ),
    "sp_index_levels": closes(
        "PerformanceGraphExport.xlsx",
        workbook(
            Graph=[
                ["As of:", "Jan 16, 2024"],
                [],
                ["Effective date ", "Zed 500 (TR)", "Zed 500"],
                ["01/16/2024", 10450.25, 4765.5],
                [],
                ["Source: the index's owner"],
            ]
        ),
        "Zed 500 (TR) 10450.25",
        "Zed 500 4765.5",
        skipped=1,
    ),
    "ishares_german": holdings(
        "ZZX_holdings.csv",
        'Fondsposition per,"16.Jan.2024"\n\u00a0\n'
        "Emittententicker,Name,Sektor,Anlageklasse,Marktwert,Gewichtung (%)\n"
        '"ALFA","ALFA AG","Industrie","Aktien","990.000,00","99,00"\n'
        '"EUR","EUR","Barmittel & Derivate","Barmittel","10.000,00","1,00"\n',
        "ZZX",
        "ALFA 0.99",
        skipped=1,
    ),
    "ishares": holdings(
        "ZZX_holdings.csv",
        'Fund Holdings as of,"16/Jan/2024"\n\u00a0\n'
        "Ticker,Name,Sector,Asset Class,Market Value,Weight (%),Notional Value\n"
        '"ALFA","ALFA PLC","Energy","Equity","990.00","99.00","990.00"\n'
        '"GBP","GBP CASH","Cash and/or Derivatives","Cash","10.00","1.00","10.00"\n',
        "ZZX",
        "ALFA 0.99",
        skipped=1,
    ),
    "spdr": holdings(
        "holdings-daily-us-en-zzy.csv",
        "Fund Name:,Zed Trust\nTicker Symbol:,ZZY\nHoldings:,As of 16-Jan-2024\n\n"
        "Name,Ticker,Identifier,SEDOL,Weight,Sector,Shares Held,Local Currency\n"
        "ALFA WORKS,ALFA,000000101,2000001,99.5,-,1000,USD\nUS DOLLAR,-,999USDZ92,-,0.5,-,250.5,USD\n",
        "ZZY",
        "ALFA 0.995",
        skipped=1,
    ),
    "spdr_europe": holdings(
        "holdings-daily-emea-en-zzy-gy.csv",
        "Fund Name:,Zed UCITS ETF\nISIN:,IE0000000004\nTicker Symbol:,ZZY GY\nHoldings As Of:,16-Jan-2024\n\n"
        "ISIN,SEDOL,Security Name,Currency,Number of Shares,Percent of Fund,Trade Country Name\n"
        "DE0000000009,0000001,Alfa AG,EUR,1000,99.5,Germany\nUnassigned,Unassigned,Euro,EUR,250,0.5,-\n",
        "ZZY GY",
        "DE0000000009 0.995",
        skipped=1,
    ),
    "vanguard_holdings": holdings(
        "Holdings details.csv",
        "This file was downloaded on 2 February 2024\n\nHoldings details\nZed Index ETF (ZZV)\n"
        "As at 16 Jan 2024\n\n"
        "Ticker,Holding name,% of market value,Sector,Region,Market value,Shares\n"
        'ALFA,Alfa,60.00%,Energy,US,"US$6,000.00","1,000"\nBETA,Beta,40.00%,Energy,US,"US$4,000.00",500\n',
        "ZZV",
        "ALFA 0.6",
        "BETA 0.4",
    ),
    "vanguard_holdings_us": holdings(
        "Holdings_details.csv",
        "Holdings details\n\nZed 500 ETF (ZZV)\n\nEquity,as of 01/16/2024\n\n"
        ",SEDOL,HOLDINGS,TICKER,% OF FUNDS*,SUB-INDUSTRY,MARKET VALUE*,SHARES\n"
        ',2000001,Alfa,ALFA,99.50%,Steel,"$9,950.00",100\n\nShort-term reserves,as of 01/16/2024\n\n'
        ',SEDOL,HOLDINGS,% OF FUNDS*,FACE AMOUNT\n,---,Liquidity fund,0.50%,"$50.00"\n',
        "ZZV",
        "ALFA 0.995",
        skipped=2,
    ),
    "xtrackers": holdings(
        "ZZD_2024-01-16.xlsx",
        workbook(
            List=[
                ["For information only"],
                [],
                [None, "Name", "ISIN", "Country", "Type of Security", "Industry Classification", "Weighting"],
                [1, "Alfa AG", "DE0000000009", "Germany", "Equities", "Energy", 0.995],
                [2, "EURO CURRENCY", "_CURRENCYEUR", "-", "Cash", "unknown", 0.005],
            ]
        ),
        "ZZD",
        "DE0000000009 0.995",
        skipped=1,
    ),
    "xtrackers_constituents": holdings(
        "ZZD_20240116.csv",
        "ShareClass ISIN;Constituent ISIN;Constituent Name;Constituent Weighting\n"
        "LU0000000009;DE0000000009;Alfa AG;0.9950\nLU0000000009;_CURRENCYEUR;EURO CURRENCY;0.0050\n",
        "ZZD",
        "DE0000000009 0.995",
        skipped=1,
    ),
    "ibkr_activity_trades": account(
        "fills",
        f"{IBKR}Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price,"
        "Comm/Fee\n"
        'Trades,Data,Order,Stocks,USD,GAMA,"2024-01-16, 10:31:07",40,63.5,-1\n'
        'Trades,Data,Trade,Stocks,USD,GAMA,"2024-01-16, 10:31:07",40,63.5,-1\n'
        "Trades,SubTotal,,Stocks,USD,GAMA,,40,,-1\n"
        "Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price,Comm "
        "in USD\n"
        'Trades,Data,Order,Forex,USD,EUR.USD,"2024-01-16, 10:00:00",-1000,1.09,-2\n',
        "GAMA BUY 40 63.5 1",
        skipped=5,
    ),
    "ibkr_activity_positions": account(
        "positions",
        f"{IBKR}Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Value\n"
        "Open Positions,Data,Summary,Stocks,USD,GAMA,40,2544\n"
        "Open Positions,Data,Lot,Stocks,USD,GAMA,40,2544\n"
        "Open Positions,Total,,Stocks,USD,,,2544\nCash Report,Header,Currency Summary,Currency,Total\n"
        "Cash Report,Data,Ending Cash,Base Currency Summary,470.5\nCash Report,Data,Ending Cash,USD,470.5\n",
        "GAMA 40",
        "470.5",
        skipped=5,
    ),
    "ibkr_activity_cash": account(
        "positions",
        f"{IBKR}Cash Report,Header,Currency Summary,Currency,Total\nCash Report,Data,Starting Cash,USD,9\n"
        "Cash Report,Data,Ending Cash,USD,470.5\n",
        "470.5",
        skipped=3,
    ),
    "ibkr_flex_coded_trades": account(
        "fills",
        "BOF,U1,Trades,1,20240116\nBOS,TRNT,Trades\nHEADER,TRNT,Symbol,TradeDate,Buy/Sell,Quantity,TradePrice\n"
        "DATA,TRNT,GAMA,20240116,SELL,-40,63.5\nEOS,TRNT,1,0\n",
        "GAMA SELL 40 63.5",
        skipped=1,
    ),
    "ibkr_flex_coded_positions": account(
        "positions",
        "HEADER,POST,Symbol,ReportDate,Quantity,MarkPrice\nDATA,POST,GAMA,20240116,40,63.6\nEOS,POST,1,0\n",
        "GAMA 40",
        skipped=1,
    ),
    "schwab_trades": account(
        "fills",
        '"Date","Action","Symbol","Description","Quantity","Price","Fees & Comm","Amount"\n'
        '"01/17/2024 as of 01/16/2024","Sell","ALFA","ALFA INC","100","$45.00","$0.05","$4,499.95"\n'
        '"01/16/2024","Qualified Dividend","ALFA","ALFA INC","","","","$12.00"\n'
        '"Transactions Total","","","","","","","$4,511.95"\n',
        "ALFA SELL 100 45 0.05",
        skipped=2,
    ),
    "schwab_positions": account(
        "positions",
        f'{SCHWAB_TITLE}"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Asset '
        'Type",\n'
        '"CASH","CASH BANCORP","100","45.00","$4,500.00","Equity",\n'
        '"Cash & Cash Investments","--","--","--","$490.20","Cash and Money Market",\n'
        '"Positions Total","","--","--","$4,990.20","--",\n',
        "CASH 100",
        "490.2",
        skipped=1,
    ),
    "schwab_positions_older": account(
        "positions",
        f'{SCHWAB_TITLE}"Symbol","Description","Quantity","Market Value","Security Type"\n'
        '"ALFA","ALFA INC","100","$4,500.00","Equity"\n',
        "ALFA 100",
    ),
    "fidelity_trades": account(
        "fills",
        "\n\nRun Date,Action,Symbol,Description,Type,Quantity,Price ($),Commission ($),Fees ($),Amount ($)\n"
        " 01/16/2024, YOU SOLD BETA MILLS (BETA) (Cash), BETA,BETA MILLS,Cash,-200,14.2,1,0.03,2838.97\n"
        " 01/16/2024, REINVESTMENT GOVERNMENT MONEY MARKET (ZZZXX) (Cash), ZZZXX,MONEY,Cash,3.1,1,,,-3.1\n"
        " 01/16/2024, DIVIDEND RECEIVED BETA MILLS (BETA) (Cash), BETA,BETA MILLS,Cash,0.000,,,,12\n\n"
        '"The data in this spreadsheet is for information, and for nothing else."\n'
        "Date downloaded 01/17/2024 9:15 am\n",
        "BETA SELL 200 14.2 1 0.03",
        skipped=4,
    ),
    "fidelity_positions": account(
        "positions",
        "Account Number,Account Name,Symbol,Description,Quantity,Last Price,Current Value,Percent Of "
        "Account,Type\n"
        "Z1,Fund,ZZZXX**,HELD IN MONEY MARKET,,,$335.70,7.10%,Cash,\n"
        "Z1,Fund,ALFA,ALFA INC,100,$45.00,$4500.00,92.90%,Cash,\n"
        "Z1,Fund,Pending Activity,,,,-$15.00,\n",
        "335.7",
        "ALFA 100",
        "-15",
        name="Portfolio_Positions_Jan-16-2024.csv",
    ),
    "vanguard_trades": account(
        "fills",
        "Trade Date,Transaction Type,Investment Name,Symbol,Shares,Share Price,Commissions and Fees,Net "
        "Amount\n"
        "2024-01-16,Buy,Gama Foods,GAMA,50,63.50,2.00,-3177.00\n"
        "2024-01-16,Sweep out,Money,ZZZXX,3177,1,0,3177\n",
        "GAMA BUY 50 63.5 2",
        skipped=1,
    ),
    "vanguard_positions": account(
        "positions",
        "Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,\n"
        "1,Gama Foods,GAMA,50,63.6,3180,\n1,Federal Money Market Fund,ZZZXX,12.5,1,12.5,\n",
        "GAMA 50",
        "12.5",
        name="positions_2024-01-16.csv",
    ),
    "tiingo": closes("AB.csv", "date,close,adjClose,divCash\n2024-01-16,10.5,10.1,0\n", "AB 10.5"),
    "alpha_vantage": closes("AB.csv", "timestamp,close,split_coefficient\n2024-01-16,10.5,1\n", "AB 10.5"),
    "split_factors": closes("AB.csv", "date,close,adjClose,splitFactor\n2024-01-16,10.5,10.1,1\n", "AB 10.5"),
    "quandl": closes("AB.csv", "Date,Close,Split Ratio,Adj. Close\n2024-01-16,10.5,1,10.1\n", "AB 10.5"),
    "yahoo": closes("AB.csv", YAHOO, "AB 10.5 7", basis="split_adjusted"),
    "yfinance_adjusted": closes("AB.csv", "Date,Close,Stock Splits\n2024-01-16,10.5,0\n", "AB 10.5"),
    "nasdaq": closes(
        "AB.csv", "Date,Close/Last,Volume\n01/16/2024,$10.5,7\n", "AB 10.5 7", basis="split_adjusted"
    ),
    "investing": closes(
        "AB Historical Data.csv",
        "Date,Price,Vol.,Change %\n01/16/2024,10.5,1.2K,1%\n",
        "AB 10.5 1200",
        basis="split_adjusted",
    ),
    "bloomberg": closes(
        "grid.csv",
        "AB US Equity,,,CD LN Equity,\nDate,PX_LAST,,Date,PX_LAST\n1/16/2024,10.5,,1/16/2024,7.25\n",
        "AB US Equity 10.5",
        "CD LN Equity 7.25",
        basis="split_adjusted",
    ),
}


def shown(batch):
    """A batch's rows as the samples give them."""
    return [" ".join(plain_cells(row).values()) for row in batch.rows[COLUMNS[batch.kind]].to_dict("records")]
