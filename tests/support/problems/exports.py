"""Two days of one made-up load, in the shapes that operators, meters and programs write.

Each entry is the text above the rows, a template of one row, and optionally the step in minutes.
A template has the step's beginning `a` and end `b`, its number `n` in the day, and the load `mw`.
"""

from datetime import datetime, timedelta

import numpy as np

START = datetime(2023, 3, 14)


def load_of(minutes):
    k = np.arange(2 * 24 * 60 // minutes)
    return 10 * np.round(140 + 30 * np.sin(k * minutes / 230) + 7 * k % 5)


def text_of(top, row, minutes=60, bottom=""):
    lines, step, day = [top], timedelta(minutes=minutes), 24 * 60 // minutes
    for k, mw in enumerate(load_of(minutes).tolist()):
        x, y = 200 + 37 * k % 90, 330 + 53 * k % 70  # two zones; z is the third
        a = START + k * step
        names = {"a": a, "b": a + step, "n": k % day + 1, "k": k, "mw": mw, "x": x, "y": y}
        names |= {"z": mw - x - y, "mwh": mw * minutes / 60, "de": _german}
        lines.append(eval(f"f'''{row}'''", names))
    return "\n".join([*lines, bottom])


def days_of(top, label, row, minutes=60, scale=1, mark=","):
    """A row for each day. `label` heads an interval, and `row` has `d` and its `values`."""
    step, days = timedelta(minutes=minutes), (load_of(minutes) * scale).reshape(2, -1)
    times = [{"a": START + k * step, "n": k + 1} for k in range(days.shape[1])]
    labels = mark.join(label.format(b=each["a"] + step, **each) for each in times)
    rows = [
        row.format(d=START + timedelta(k), values=mark.join(f"{x:g}" for x in day), total=day.sum())
        for k, day in enumerate(days)
    ]
    return "\n".join([top.format(labels), *rows])


def _german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def _zones(row, **zones):
    return "\n".join(row.replace("Z", z).replace("V", v) for z, v in zones.items())


T = "{a:%Y-%m-%d %H:%M}"
READ = {
    "zones and their operator": text_of(
        "Hour Ending,COAST,FWEST,NCENT,ERCOT", "{a:%m/%d/%Y} {n:02}:00,{x},{y},{z},{mw}"
    ),
    "a flag for summer time": text_of(
        "OperDay,HourEnding,COAST,EAST,FAR_WEST,TOTAL,DSTFlag",
        "{a:%m/%d/%Y},{n:02}:00,{x},{y},{z},{mw},N",
    ),
    "areas in rows, with their total": text_of(
        "datetime_beginning_ept,nerc_region,zone,load_area,mw,is_verified",
        _zones("{a:%m/%d/%Y %I:%M:%S %p},RFC,Z,Z,{V},True", AE="x", DAY="y", DOM="z", RTO="mw"),
    ),
    "areas among many numbers": text_of(
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,LOAD_TYPE,OPR_DT,OPR_HR,OPR_INTERVAL,"
        "MARKET_RUN_ID,TAC_AREA_NAME,POS,MW,GROUP",
        _zones(
            "{a:%FT%T}-00:00,{b:%FT%T}-00:00,0,{a:%F},{n},0,ACTUAL,Z,3.8,{V},1",
            **{"PGE-TAC": "x", "SCE-TAC": "y", "SDGE-TAC": "z", "CA ISO-TAC": "mw"},
        ),
    ),
    "utilities and a total": text_of(
        "Date,HR,PGE,SCE,SDGE,CAISO Total", "{a:%m/%d/%Y},{n},{x},{y},{z},{mw}"
    ),
    "forecasts and demand response": text_of(
        "Date,Time,Day ahead forecast,Hour ahead forecast,Current demand,Demand response",
        "{a:%F},{a:%H:%M},{mw+30},{mw+9},{mw},{x/10}",
    ),
    "zones with ids": text_of(
        '"Time Stamp","Time Zone","Name","PTID","Integrated Load"',
        _zones('"{a:%m/%d/%Y %T}","EDT","Z",617{len("Z")},{V}', CAPITL="x", WEST="y", GENESEE="z"),
    ),
    "record types": text_of(
        '"C","Hourly System Demand"\n"C","Report generated 03/16/2023 10:00:00 EDT"\n'
        '"H","Date","Hour Ending","Total Load"\n"H","Date","HE","MWh"',
        '"D","{a:%m/%d/%Y}","{n:02}",{mw}',
        bottom='"T","48 lines"',
    ),
    "states of two letters": text_of(
        "Date,Hr_End,CT,MA,GA,Total", "{a:%d-%b-%y},{n:02},{x},{y},{z},{mw}"
    ),
    "forecast and actual by zone": text_of(
        "Daily Forecast and Actual Load\nPublish Date:,03/16/2023\n\nMarket Day,HourEnding,"
        "LRZ1 MTLF (MWh),LRZ1 ActualLoad (MWh),LRZ2_7 MTLF (MWh),LRZ2_7 ActualLoad (MWh),"
        "MISO MTLF (MWh),MISO ActualLoad (MWh)",
        "{a:%m/%d/%Y},{n},{x+5},{x},{mw-x+9},{mw-x},{mw+14},{mw}",
    ),
    "demand and price": text_of(
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", "NSW1,{a:%Y/%m/%d %T},{mw},{x},TRADE", 5
    ),
    "an interval and a bidding zone": text_of(
        '"MTU (CET/CEST)","Area","Actual Total Load (MW)","Day-ahead Total Load Forecast (MW)"',
        '"{a:%d/%m/%Y %H:%M} - {b:%d/%m/%Y %H:%M}","BZN|XX","{mw}","{mw+20}"',
        15,
    ),
    "an update time": text_of(
        "UpdateTime\tDateTime\tResolutionCode\tAreaName\tTotalLoadValue",
        "2023-03-17 {k%24:02}:01:07\t{a:%F %T}.000\tPT60M\tXX CTY\t{mw}",
    ),
    "consumption beside sources": text_of(
        "Périmètre\tNature\tDate\tHeures\tConsommation\tPrévision J-1\tFioul\tNucléaire\tPompage\t"
        "Ech. physiques\tTaux de Co2",
        "Pays\tDonnées\t{a:%F}\t{a:%H:%M}\t{mw}\t{mw+9}\t{x}\t{z}\t-3\t{y}\t31",
        15,
    ),
    "grid load and residual load": text_of(
        "Datum von;Datum bis;Gesamt (Netzlast) [MWh] Originalauflösungen;"
        "Residuallast [MWh] Originalauflösungen;Pumpspeicher [MWh] Originalauflösungen",
        "{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};{de(mwh)};{de(mwh-90)};{de(x/9)}",
        15,
    ),
    "percentiles": text_of(
        "Datetime;Resolution code;Total Load;Most recent forecast;Most recent P10;Most recent P90",
        "{a:%FT%T}+01:00;PT15M;{mw};{mw+5};{mw-50};{mw+60}",
        15,
    ),
    "real, foreseen and planned": text_of(
        "Hora,Real,Prevista,Programada", T + ",{mw},{mw+5},{mw-7}", 10
    ),
    "an indicator": text_of(
        "id;name;geoid;geoname;value;datetime", "1293;Demanda real;8741;Pais;{mw};{a:%FT%T}+01:00"
    ),
    "bidding zones and their country": text_of(
        "Date,Total Load [MW],Forecast Total Load [MW],Bidding Zone",
        _zones("{a:%d/%m/%Y %T},{V},{V+4},Z", North="x", Sicily="y", South="z", Italy="mw"),
        15,
        "\nApplied filters: Date is on or after 14/03/2023",
    ),
    "several tables": text_of(
        "2023/3/16 5:40 UPDATE\nピーク時供給力(万kW),時間帯,供給力情報更新日,供給力情報更新時刻\n"
        "190,17:00～18:00,3/14,8:30\n\nDATE,TIME,当日実績(万kW),予測値(万kW),使用率(%),供給力(万kW)",
        "{a:%Y/%m/%d},{a.hour}:00,{mw/10:g},{mw/10+2:g},81,190",
        bottom="\n最大使用率(%),時間帯\n88,9:00～10:00\n",
    ),
    "a unit above the sources": text_of(
        "単位[万kWh],,,供給力\nDATE,TIME,エリア需要,原子力,火力,水力,連系線,合計",
        "{a:%Y/%m/%d},{a.hour}:{a:%M},{mwh/10:g},{x/10},{y/10},{z/10},5,{mwh/10+5:g}",
        30,
    ),
    "thousands of kW": text_of("日付,時刻,需要実績(千kW)", "{a:%Y年%m月%d日},{a.hour}時,{mw}"),
    "demand and reserve": text_of(
        "기준일시,공급능력(MW),현재수요(MW),최대예측수요(MW),공급예비력(MW),공급예비율(%)",
        "{a:%Y%m%d%H%M%S},2000,{mw},1800,{2000-mw},12",
        5,
    ),
    "a unit after a stroke": text_of(
        "日期,时间,统调负荷/万千瓦,气温(℃)", "{a:%F},{a:%H:%M},{mw/10},9", 15
    ),
    "a unit in the title": text_of("负荷曲线\n单位:万千瓦\n时间,负荷", T + ",{mw/10}"),
    "active and reactive, in Chinese": text_of(
        "时间,有功功率(兆瓦),无功功率(Mvar)", T + ",{mw},{x}"
    ),
    "time blocks": text_of(
        "Date,Block No,Frequency (Hz),Demand Met (MW),Shortage (MW)",
        "{a:%d-%m-%Y},{n},49.98,{mw},{x/20}",
        15,
    ),
    "million units": text_of("Date,Hour,Energy Met (MU)", "{a:%d-%b-%Y},{n},{mw/1000}"),
    "lakhs": text_of("time,Load (kW)", T + ',"{mw//100:.0f},{mw%100:02.0f},000"'),
    "average megawatts": text_of(
        "id_subsistema;din_instante;val_cargaenergiahomwmed",
        _zones("Z;{a:%F %T};{V}", N="x", NE="y", SE="z"),
    ),
    "Cyrillic": text_of("Дата;Час;Потребление, тыс. кВт·ч", "{a:%d.%m.%Y};{n};{mw:g}"),
    "a legend": text_of(
        "Latitude (decimal degrees):\t45.000\nNominal power of the PV system (c-Si) (kWp):\t1.0\n"
        "time,P,G(i),H_sun,T2m,WS10m,Int",
        "{a:%Y%m%d:%H%M},{mw*1e6},{x},{y/10},9.5,2.1,0.0",
        bottom="\nP: PV system power (W)\nG(i): Global irradiance (W/m2)\n\nMade up, 2001-2023",
    ),
    "a column of units": text_of(
        "Name,A CUSTOMER\nAccount Number,1234567890\nService,Service 1\n\n"
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        "Electric usage,{a:%F},{a:%H:%M},{a:%H}:{a.minute+14},{mwh*1000},kWh,$0.20,",
        15,
    ),
    "imports and exports": text_of(
        "TYPE,DATE,START TIME,IMPORT (kWh),EXPORT (kWh)", "Electric,{a:%F},{a:%H:%M},{mw*1000},0"
    ),
    "the value first": text_of(
        "Consumption (kWh), Start, End", "{mwh*1000}, {a:%FT%T}+00:00, {b:%FT%T}+00:00", 30
    ),
    "energy per half hour": text_of(
        "LCLid,stdorToU,DateTime,KWH/hh (per half hour) ", "MAC02,Std,{a:%F %T},{mwh*1000}", 30
    ),
    "a unit in the type of reading": text_of(
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        "10000000001,24049,{mw*1000},Active Import Interval (kW),{b:%d-%m-%Y %H:%M}",
        30,
    ),
    "a date of revision": text_of(
        "ESIID,REVISION_DATE,USAGE_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH",
        "1044372,03/17/2023 07:10:11,{a:%m/%d/%Y}, {a:%H:%M}, {b:%H:%M},{mwh*1000}",
        15,
    ),
    "a meter's details": text_of(
        "Meter,12345\nFrom,2023-03-14\nTo,2023-03-15\nUnit,kW\n\nZeitpunkt,Wert", T + ",{mw*1000}"
    ),
    "a power analyser": text_of("time,U,I,P (kW),Q,S (kVA),PF", T + ",230,{x},{mw*1000},{y},9,0.9"),
    "three phases": text_of(
        "time,L1 (kW),L2 (kW),L3 (kW),L1 (kvar),L2 (kvar),L3 (kvar)",
        T + ",{x*1000},{y*1000},{z*1000},{x},{y},{z}",
    ),
    "active and reactive, in German": text_of(
        "Datum;Uhrzeit;Wirkleistung [kW];Blindleistung [kvar]",
        "{a:%d.%m.%Y};{b:%H:%M};{de(mw*1000)};{de(x)}",
        15,
    ),
    "watts at the end": text_of("timestamp,power_w,voltage_v", T + ",{mw*1e6},230"),
    "tens of MW": text_of("time,Load (10 MW)", T + ",{mw/10}"),
    "a power of ten": text_of("time,Load (10⁴ kW)", T + ",{mw/10}"),
    "thousands in the title": text_of("All values in thousands of kW\ntime,load", T + ",{mw}"),
    "a unit in the footer": text_of("time,load", T + ",{mw*1000}", bottom="Note: values in kW"),
    "a rating in the title": text_of("A 50 kW charger's site\ntime,load", T + ",{mw}"),
    "groups over columns": text_of(
        "Time,North,,South,\n,MW,MVAr,MW,MVAr", T + ",{x},{y},{mw-x},{y}"
    ),
    "one unit over zones": text_of(
        ",Load (kW),,\ntime,North,South,East", T + ",{x*1000},{y*1000},{z*1000}"
    ),
    "actual and forecast under a group": text_of(
        "Time,Load (kW),,Wind (kW),\n,Actual,Forecast,Actual,Forecast",
        T + ",{mw*1000},{mw*990},{x},{y}",
    ),
    "hours under an unknown name": text_of("Pvm;Tunti;Kulutus (MWh)", "{a:%d.%m.%Y};{n};{mw:g}"),
    "hours and zones": text_of(
        "Date,Hour of day,Weekday,Zone 1,Zone 2,Zone 3,Temp", "{a:%F},{n},2,{x},{y},{z},11"
    ),
    "hours as 1330": text_of("Date,Time,Load", "{a:%Y%m%d},{a:%H%M},{mw}", 30),
    "hours with a dot": text_of("Data;Carico (MW)", "{a:%d/%m/%Y %H.%M};{mw:g}", 15),
    "hours alone": text_of("period,value", "{a:%Y-%m-%dT%H},{mw}"),
    "a colon after the year": text_of("time,load", "{a:%d%b%Y:%T},{mw}"),
    "a month in German": text_of("Zeit;Last", "{a.day}. März 2023 {a:%H:%M} Uhr;{mw:g}"),
    "a date before the first time only": text_of(
        "time,load", '{a.strftime("%F ") * (n == 1)}{a:%H:%M},{mw}'
    ),
    "the calendar on first rows only": text_of(
        "Year,Month,Day,Hour,Load", '{a.strftime("%Y,%m,%d") if n == 1 else ",,"},{n},{mw}'
    ),
    "midnight under the old date": text_of("Date,Time,kW", "{a:%F},{b:%H:%M},{mw*1000}", 15),
    "midnight under the old date, by zone": text_of(
        "time,zone,mw", _zones("{a:%F} {b:%H:%M},Z,{V}", AE="x", BC="mw-x")
    ),
    "a table of details": text_of(
        "Identifiant;Date de debut;Grandeur;Unite;Pas\n123456;14/03/2023;Energie active;W;30\n"
        "Horodate;Valeur",
        "{a:%FT%T}+01:00;{mw*1e6:.0f}",
        30,
    ),
    "the end before the start": text_of(
        "END,START,DATE,kW", "{a:%H}:59,{a:%H:%M},{a:%F},{mw*1000}"
    ),
    "an index and one column": text_of(",time,Ontario", "{k}," + T + ",{mw}"),
    "days by zone": days_of(
        "Date / kW,Zone,{}", "H{n:02}", "{d:%F},N,{values}\n{d:%F},S,{values}", 60, 500
    ),
    "a forecast told by its group": text_of(",Forecast,Actual\ntime,Load,Value", T + ",{x},{mw}"),
    "days with a broken total": days_of("Date,{},Total", "{a:%H:%M}", "{d:%F},{values},#REF!"),
    "Markdown": text_of("| time | load (MW) |\n|:--|--:|", "| " + T + " | {mw} |"),
    "days by hour ending": days_of("Date,{},Total", "HE{n}", "{d:%F},{values},{total}"),
    "days by number": days_of("Date,{}", "{n}", "{d:%m/%d/%Y},{values}"),
    "days by hour, in Korean": days_of("날짜,{}", "{n}시", "{d:%F},{values}"),
    "days by T0015": days_of("YMD,{}", "T{a:%H%M}", "{d:%Y%m%d},{values}", 15),
    "days by p1": days_of("单位:kW\n日期,{}", "p{n}", "{d:%F},{values}", 15, 1000),
    "days by numbered kWh": days_of(
        "Profile,Date,{}", "int_kWh{n}", "BUS,{d:%m/%d/%Y},{values}", 15, 250
    ),
    "days by interval": days_of(
        "Date;{};Total (kWh)",
        "{a:%H:%M}-{b:%H:%M}",
        "{d:%d.%m.%Y};{values};{total:.0f}",
        30,
        500,
        ";",
    ),
    "days of a customer": days_of(
        "Half-hourly data in kWh\nCustomer,Generator Capacity,Postcode,date,{}",
        "{b.hour}:{b:%M}",
        "1,3.78,2076,{d:%d/%m/%Y},{values}",
        30,
        500,
    ),
}
# What the question names, and the columns that it suggests, if any.
ASKED = {
    "two demands": (
        text_of("\\\\Report,,,\nDate,Hour,Market Demand,Ontario Demand", "{a:%F},{n},{mw+x},{mw}"),
        "Market Demand",
        ["Ontario Demand"],
    ),
    "national, transmission and regional": (
        text_of(
            "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD,ENGLAND_WALES_DEMAND,EMBEDDED_WIND_GENERATION",
            "{a:%d-%b-%Y},{n},{mw},{mw+y},{mw-x/2},{x}",
            30,
        ),
        "TSD",
        ["ND"],
    ),
    "unknown names in MW": (
        text_of("time,Alt (MW),Neu (MW),Ems (MW)", T + ",{x},{y},{z}"),
        "parts of one load",
        ["Alt (MW)", "Neu (MW)", "Ems (MW)"],
    ),
    "zones and wind": (
        text_of("time,North,South,Wind", T + ",{x},{mw-x},{y}"),
        "parts of one load",
        ["North", "South"],
    ),
    "zones and their mean": (
        text_of("time,North,South,Average", T + ",{x},{mw-x},{mw/2}"),
        "Average",
        ["North", "South"],
    ),
    "zones and an unknown": (text_of("time,North,South,Xq", T + ",{x},{y},7{k}"), "Xq", None),
    "no header": (text_of("", T + ",{x},{y}"), "column 2", None),
    "sources": (
        text_of("time,Coal (MW),Wind (MW),Other (MW),Total (MW)", T + ",{x},{y},{z},{mw}"),
        "Coal",
        None,
    ),
    "sources in rows": (
        text_of("time,fuel,mw", _zones(T + ",Z,{V}", Coal="x", Wind="y", Other="z")),
        "Coal",
        None,
    ),
    "actual sources": (
        text_of("time,Coal Actual [MW],Wind Actual [MW],Other Actual [MW]", T + ",{x},{y},{z}"),
        "Other Actual",
        None,
    ),
    "years": (text_of("Hour,2021,2022", "{n},{x},{mw}"), "2021", None),
    "scenarios": (text_of("time,Case 1 (MW),Case 2 (MW)", T + ",{x},{mw}"), "Case 1", None),
    "reactive rows": (text_of("time,Type,Value", T + ",Reactive energy,{x}"), "Reactive", None),
    "an unknown unit under the header": (text_of("time,load\n-,blips", T + ",{x}"), "blips", None),
    "a unit in a detail": (text_of("Contract (kW),50\ntime,Usage", T + ",{x}"), "kW or MW", None),
    "prices alone": (text_of("time,Price", T + ",{x}"), "Price", None),
    "reactive alone": (text_of("time,Load (MVAr)", T + ",{x}"), "MVAr", None),
    "apparent alone": (text_of("time,Demand (kVA)", T + ",{x}"), "kVA", None),
    "an unknown unit": (text_of("time,Load (blips)", T + ",{x}"), "blips", None),
    "an unknown multiple": (text_of("time,Load (myriad kW)", T + ",{x}"), "myriad", None),
    "a multiple beside the unit": (text_of("time,Load x1000 (kW)", T + ",{x}"), "x1000", None),
    "an unknown unit in the title": (text_of("Unit: blips\ntime,load", T + ",{x}"), "blips", None),
    "gas": (text_of("DATE,USAGE,UNITS", T + ",{x},therms"), "therms", None),
    "a forecast beside an empty load": (
        text_of("time,Load forecast,Actual load", T + ",{mw},-"),
        "forecast",
        None,
    ),
    "a running total": (
        text_of("time,Energy (kWh)", T + ",{90000 + 400 * k + x}"),
        "running total",
        None,
    ),
    "a mark for no reading": (
        text_of("time,load", T + ",{-9999 if k == 5 else mw}"),
        "line 7",
        None,
    ),
    "series in rows": (
        "Demand,00:00,00:05,00:10,00:15\nDay-ahead forecast,9,9,9,9\nNet demand,7,8,7,8\n"
        "Peak demand,8,9,8,9",
        "Net demand",
        None,
    ),
}
