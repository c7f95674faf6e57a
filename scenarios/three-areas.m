function mpc = three_areas
% A made-up grid of 17 buses, which is part of Tieline and has its licence.
%
% Area 1, in the north, sends hydro and wind power to areas 2 and 3. PG and VG are a balanced schedule.
% RATE_A is each branch's permanent limit, and RATE_C is the temporary one, which holds just after an outage.
% The line Oakridge-Pinewood is normally open.

mpc.version = '2';
mpc.baseMVA = 100;

mpc.bus = [
% bus  type   Pd  Qd  Gs  Bs  area      Vm      Va  baseKV  zone  Vmax  Vmin
    1     3    0   0   0   0     1    1.03       0     400     1   1.1   0.9;  % Ashford
    2     2    0   0   0   0     1    1.03   -0.74     400     1   1.1   0.9;  % Birkdale
    3     1  220  44   0   0     1  1.0275   -2.55     400     1   1.1   0.9;  % Coldwater
    4     1  180  36   0   0     1  1.0267   -2.98     400     1   1.1   0.9;  % Dunmore
    5     1  150  30   0   0     1  1.0252   -4.18     400     1   1.1   0.9;  % Elmstead
    6     1    0   0   0   0     1  1.0305   -4.13     400     1   1.1   0.9;  % Coldwater South
    7     1  350  70   0   0     2  1.0182   -7.38     400     1   1.1   0.9;  % Fairhaven
    8     1  300  60   0   0     2  1.0179   -7.77     400     1   1.1   0.9;  % Glenrock
    9     2  200  40   0   0     2    1.02   -7.69     400     1   1.1   0.9;  % Highmoor
   10     1  380  76   0   0     2  1.0178   -8.49     400     1   1.1   0.9;  % Ironbridge
   11     2  170  34   0   0     2    1.02   -7.51     400     1   1.1   0.9;  % Juniper
   12     2  250  50   0   0     3    1.02   -8.31     400     1   1.1   0.9;  % Kingsport
   13     1  260  52   0   0     3  1.0174   -9.36     400     1   1.1   0.9;  % Larkhill
   14     2  140  28   0   0     3    1.02   -9.04     400     1   1.1   0.9;  % Millbrook
   15     1   60  12   0   0     3  1.0062  -12.27     220     1   1.1   0.9;  % Newhaven
   16     1   70  14   0   0     3  1.0102  -11.48     220     1   1.1   0.9;  % Oakridge
   17     1  190  38   0   0     3  0.9987  -13.49     220     1   1.1   0.9;  % Pinewood
];

mpc.gen = [
% bus      Pg     Qg  Qmax  Qmin    Vg  mBase  status  Pmax  Pmin
    1  988.75  -50.9   650  -520  1.03    100       1  1300     0;  % Ashford hydro
    2     640    -40   350  -280  1.03    100       1   700     0;  % Birkdale wind
    9     350   -0.6   400  -320  1.02    100       1   800     0;  % Highmoor gas
   11     400    9.9   300  -240  1.02    100       1   600     0;  % Juniper coal
   12     300  -54.2   350  -280  1.02    100       1   700     0;  % Kingsport gas
   14     260   96.1   200  -160  1.02    100       1   400     0;  % Millbrook biomass
];

mpc.branch = [
% from  to        r        x       b  rateA  rateB  rateC  ratio  angle  status  angmin  angmax
     1   3  0.00094  0.00937   0.288   1200      0   1440      0      0       1    -360     360;  % Ashford-Coldwater
     1   4  0.00112  0.01125  0.3456   1200      0   1440      0      0       1    -360     360;  % Ashford-Dunmore
     2   3  0.00103  0.01031  0.3168    800      0    960      0      0       1    -360     360;  % Birkdale-Coldwater
     2   4  0.00131  0.01312  0.4032    600      0    720      0      0       1    -360     360;  % Birkdale-Dunmore
     3   4  0.00084  0.00844  0.2592   1000      0   1200      0      0       1    -360     360;  % Coldwater-Dunmore
     3   5  0.00112  0.01125  0.3456   1000      0   1200      0      0       1    -360     360;  % Coldwater-Elmstead
     4   5  0.00094  0.00937   0.288   1000      0   1200      0      0       1    -360     360;  % Dunmore-Elmstead
     3   6   0.0002    0.012       0    900      0   1080      1      0       1    -360     360;  % Coldwater PST
     4   7  0.00169  0.01688  0.5184   1000      0   1200      0      0       1    -360     360;  % Dunmore-Fairhaven
     5   8  0.00187  0.01875   0.576    565      0    650      0      0       1    -360     360;  % Elmstead-Glenrock
     6  12  0.00319  0.03188  0.9792    900      0   1080      0      0       1    -360     360;  % Coldwater South-Kingsport
     7   8  0.00094  0.00937   0.288    800      0    960      0      0       1    -360     360;  % Fairhaven-Glenrock
     7   9  0.00112  0.01125  0.3456    800      0    960      0      0       1    -360     360;  % Fairhaven-Highmoor
     8  10  0.00103  0.01031  0.3168    800      0    960      0      0       1    -360     360;  % Glenrock-Ironbridge
     9  10  0.00084  0.00844  0.2592    800      0    960      0      0       1    -360     360;  % Highmoor-Ironbridge
     9  11  0.00075   0.0075  0.2304    800      0    960      0      0       1    -360     360;  % Highmoor-Juniper
    10  11  0.00094  0.00937   0.288    800      0    960      0      0       1    -360     360;  % Ironbridge-Juniper
     9  12  0.00169  0.01688  0.5184    800      0    960      0      0       1    -360     360;  % Highmoor-Kingsport
    10  13   0.0015    0.015  0.4608    800      0    960      0      0       1    -360     360;  % Ironbridge-Larkhill
    12  13  0.00094  0.00937   0.288    800      0    960      0      0       1    -360     360;  % Kingsport-Larkhill
    12  14  0.00084  0.00844  0.2592    800      0    960      0      0       1    -360     360;  % Kingsport-Millbrook
    13  14  0.00075   0.0075  0.2304    800      0    960      0      0       1    -360     360;  % Larkhill-Millbrook
    14  15   0.0005     0.03       0    400      0    480      1      0       1    -360     360;  % Newhaven transformer
    13  16   0.0005     0.03       0    400      0    480      1      0       1    -360     360;  % Oakridge transformer
    15  16  0.00372  0.02479  0.0407    350      0    420      0      0       1    -360     360;  % Newhaven-Oakridge
    15  17   0.0031  0.02066  0.0339    300      0    360      0      0       1    -360     360;  % Newhaven-Pinewood 1
    15  17  0.00397  0.02645  0.0434    175      0    210      0      0       1    -360     360;  % Newhaven-Pinewood 2
    16  17  0.00434  0.02893  0.0474    300      0    360      0      0       0    -360     360;  % Oakridge-Pinewood
];

mpc.gencost = [
% model  startup  shutdown  n  c1  c0
      2        0         0  2  20   0;  % Ashford hydro
      2        0         0  2   0   0;  % Birkdale wind
      2        0         0  2  60   0;  % Highmoor gas
      2        0         0  2  40   0;  % Juniper coal
      2        0         0  2  65   0;  % Kingsport gas
      2        0         0  2  45   0;  % Millbrook biomass
];

mpc.bus_name = {
  'Ashford';
  'Birkdale';
  'Coldwater';
  'Dunmore';
  'Elmstead';
  'Coldwater South';
  'Fairhaven';
  'Glenrock';
  'Highmoor';
  'Ironbridge';
  'Juniper';
  'Kingsport';
  'Larkhill';
  'Millbrook';
  'Newhaven';
  'Oakridge';
  'Pinewood';
};

mpc.gen_name = {
  'Ashford hydro';
  'Birkdale wind';
  'Highmoor gas';
  'Juniper coal';
  'Kingsport gas';
  'Millbrook biomass';
};

mpc.branch_name = {
  'Ashford-Coldwater';
  'Ashford-Dunmore';
  'Birkdale-Coldwater';
  'Birkdale-Dunmore';
  'Coldwater-Dunmore';
  'Coldwater-Elmstead';
  'Dunmore-Elmstead';
  'Coldwater PST';
  'Dunmore-Fairhaven';
  'Elmstead-Glenrock';
  'Coldwater South-Kingsport';
  'Fairhaven-Glenrock';
  'Fairhaven-Highmoor';
  'Glenrock-Ironbridge';
  'Highmoor-Ironbridge';
  'Highmoor-Juniper';
  'Ironbridge-Juniper';
  'Highmoor-Kingsport';
  'Ironbridge-Larkhill';
  'Kingsport-Larkhill';
  'Kingsport-Millbrook';
  'Larkhill-Millbrook';
  'Newhaven transformer';
  'Oakridge transformer';
  'Newhaven-Oakridge';
  'Newhaven-Pinewood 1';
  'Newhaven-Pinewood 2';
  'Oakridge-Pinewood';
};
