"""Made-up exports in each agency's form, and a readable view of a series."""

from downramp.adapters.times import iso


def rows(series):
    """A series as (ISO time, value) pairs."""
    return list(zip(map(iso, series.times_s), series.values.tolist(), strict=True))


RDB = """\
# Data provided for site 01000001
#    TS_ID       Parameter Description
#    11          00060     Discharge, cubic feet per second
#    12          62614     Lake or reservoir water surface elevation above NGVD 1929, feet
agency_cd\tsite_no\tdatetime\ttz_cd\t11_00060\t11_00060_cd\t12_62614\t12_62614_cd
5s\t15s\t20d\t6s\t14n\t10s\t14n\t10s
USGS\t01000001\t2024-11-03 01:00\tPDT\t1000\tP\t100\tP
USGS\t01000001\t2024-11-03 01:00\tPST\t2000\tP:e\t\t
USGS\t01000001\t2024-11-03 02:00\tPST\tIce\tP\t110\tP
#
# Data provided for site 01000002
#    21          00060     Discharge, cubic feet per second
agency_cd\tsite_no\tdatetime\ttz_cd\t21_00060\t21_00060_cd
5s\t15s\t20d\t6s\t14n\t10s
USGS\t01000002\t2024-11-03 01:00\tMST\t10\tA
"""

ZRXP = """\
## Exported block
#ZRXPVERSION3014.03|*|TZUTC+1|*|
#SANR7|*|SNAMEWeir|*|CNAMEW|*|CUNITcm|*|RINVAL-777|*|
#LAYOUT(timestamp,value,status,remark)|*|
20240513120000 57 200 "by hand"
20240513121500 -777.0 255
202405131230 58 200
#SANR7|*|SNAMEWeir|*|CNAMEQ|*|CUNITl/s|*|
#LAYOUT(timestamp,status,value)|*|
20240513120000 200 1500
"""

FEWS = """\
<?xml version="1.0" encoding="UTF-8"?>
<TimeSeries xmlns="http://www.wldelft.nl/fews/PI" version="1.2">
  <timeZone>-3.5</timeZone>
  <series>
    <header>
      <locationId>weir</locationId><parameterId>Q.obs</parameterId>
      <missVal>-1.0</missVal><units>m3/h</units>
    </header>
    <event date="2024-05-13" time="12:00:00" value="7200" flag="0"/>
    <event date="2024-05-13" time="13:00:00" value="-1" flag="0"/>
    <event date="2024-05-13" time="14:00:00" value="99999" flag="6"/>
  </series>
</TimeSeries>
"""

EHYD = """\
Messstelle:                ;Wehr
Pegelnullpunkt:
  gültig seit:             ;Höhe [m ü.A.]:
   01.01.1976              ;300,50
Exportzeitreihe:           ;(2000001,Wasserstand,I,Mit,T,1,F,Z,0,,,)
Einheit:                   ;[cm]
Werte:
01.07.2024 00:00:00;   157,125
02.07.2024 00:00:00;     Lücke
03.07.2024 00:00:00;       160
"""

TOA5 = """\
"TOA5","Weir","CR300","1","CR300.Std.10","CPU:weir.CR300","1","Hourly"
"TIMESTAMP","RECORD","Lvl","Rain_Tot"
"TS","RN","feet","inch"
"","","Smp","Tot"
"2024-05-13 12:00:00",0,10,"NAN"
"2024-05-13 13:00:00",1,-7999,0.5
"""

SMARD_ENGLISH = """\
Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;Belgium [€/MWh] Original
Oct 26, 2025 2:45 AM;Oct 26, 2025 3:00 AM;1,234.50;-
Oct 26, 2025 2:00 AM;Oct 26, 2025 2:15 AM;-0.01;7.00
Oct 26, 2025 2:15 AM;Oct 26, 2025 2:30 AM;3.00;7.00
"""

SMARD_OLD = """\
Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh] Originalauflösungen;DE/AT/LU [€/MWh] Original
01.02.2017;00:00;01:00;-;1.234
"""

ENTSOE_SEQUENCES = """\
"MTU (UTC)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"
"01/10/2025 00:00:00 - 01/10/2025 00:15:00","BZN|DE-LU","Sequence Sequence 2","70.00",""
"01/10/2025 00:00:00 - 01/10/2025 00:15:00","BZN|DE-LU","Sequence Sequence 1","80.00","5"
"01/10/2025 00:15:00 - 01/10/2025 00:30:00","BZN|DE-LU","Sequence Sequence 2","71.00",""
"01/10/2025 00:15:00 - 01/10/2025 00:30:00","BZN|DE-LU","Sequence Sequence 1","81.00","5"
"""

ENTSOE_OLD = """\
"MTU (CET)","Day-ahead Price [GBP/MWh]","BZN|GB"
"01.07.2019 00:00 - 01.07.2019 01:00","40.10"
"01.07.2019 01:00 - 01.07.2019 02:00","n/e"
"""

RATING_RDB = """\
# //RATING ID="1.0" TYPE="STGQ" NAME="stage-discharge"
# //RATING EXPANSION="logarithmic"
# //RATING BREAKPOINT1=5.000000E+00
# //RATING OFFSET1=1.000000E+00 OFFSET2=3.000000E+00
# //RATING_INDEP ROUNDING="????" PARAMETER="Gage height (ft)"
# //RATING_DEP ROUNDING="????" PARAMETER="Discharge (ft^3/s)"
INDEP\tDEP\tSTOR
16N\t16N\t1S
1.0\t0\t*
2.0\t10\t*
5.0\t160\t*
11.0\t1280\t*
"""
