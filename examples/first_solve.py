"""Solve the IEEE 118-bus grid in four regions, and see what holds it back."""

import tieline

result = tieline.solve("case118_ieee", regions=4)
if not result.converged:
    raise SystemExit(result.message)

print(f"{result.objective:,.0f} per hour, after {result.rounds} rounds")
for region in result.regions:
    print(f"region {region.name} exports {region.export_mw:.0f} MW")
for branch in result.branches:
    if branch.shadow_price_per_mvah > 0.01:
        ends = f"{branch.from_bus}-{branch.to_bus}"
        print(f"one more MVA on {ends} would save {branch.shadow_price_per_mvah:.2f} per hour")
