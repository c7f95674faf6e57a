"""Two operators and a coordinator, each a process that sees only its own folder."""

import json
import subprocess
import sys

import tieline

# The socket is a file here. Between machines, the endpoint is tcp://HOST:PORT.
bundles = tieline.split("case14_ieee", regions=2, out="deployment", endpoint="ipc://coordinator.socket")

command = [sys.executable, "-m", "tieline"]
parties = [subprocess.Popen([*command, "agent", bundle]) for bundle in bundles.values()]
parties.append(subprocess.Popen([*command, "coordinator", "deployment/coordinator"]))
if {party.wait() for party in parties} != {0}:
    raise SystemExit("the run found no solution")

print(f"The coordinator knows the cost: {tieline.Result.load('deployment/coordinator').objective:,.1f}")
for name, bundle in bundles.items():
    dispatch = json.loads((bundle / "solution.json").read_text())["generators"]["pg_mw"]
    print(f"Only operator {name} knows its dispatch: {[round(mw, 1) for mw in dispatch]} MW")
print("They were asked:", sorted({message.kind for message in tieline.read_log("deployment/coordinator")}))
