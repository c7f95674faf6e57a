# An operator's job on a small made-up grid, whose schedule three outages overload.
#   tieline assess three-areas      finds the overloads
#   tieline solve three-areas       finds the cheapest actions against them
#   tieline example three-areas     copies these files, to read and to change
case: three-areas.m
regions: three-areas.regions.csv
contingencies: all
objective: actions
generators: three-areas.offers.csv
controls: three-areas.controls.csv
