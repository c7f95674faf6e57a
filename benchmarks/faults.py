"""Seeded deployments that are disturbed, and must end as the undisturbed one does.

    python benchmarks/faults.py --runs 50 case30_ieee --regions 3

The other arguments are those of `tieline split`. All traffic passes a relay on loopback. By turns, a run
has an agent killed and restarted, or the coordinator, or its messages dropped, repeated and delayed.
"""

import argparse
import asyncio
import json
import random
import shutil
import socket
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

TIELINE = [sys.executable, "-m", "tieline"]
TOLERANCE = 1e-4
TIMEOUT_S = 600
NOISE = {"dropped": 0.05, "repeated": 0.10, "delayed": 0.05}
GREETING_BYTES, LONG, COMMAND = 64, 0x02, 0x04  # of ZeroMQ's framing

# Says after how many seconds each copy of the next message arrives.
Fate = Callable[[], list[float]]


async def carry(source: asyncio.StreamReader, sink: asyncio.StreamWriter, fate: Fate) -> None:
    def deliver(frame: bytes) -> None:
        if not sink.is_closing():
            sink.write(frame)

    loop, last = asyncio.get_running_loop(), 0.0
    with suppress(asyncio.IncompleteReadError, ConnectionError):
        for _ in range(GREETING_BYTES):
            deliver(await source.readexactly(1))
        while True:
            flags = await source.readexactly(1)
            size = await source.readexactly(8 if flags[0] & LONG else 1)
            frame = flags + size + await source.readexactly(int.from_bytes(size))
            for delay in [0.0] if flags[0] & COMMAND else fate():
                if delay:
                    last = max(last, loop.call_later(delay, deliver, frame).when())
                else:
                    deliver(frame)
    await asyncio.sleep(last - loop.time())
    sink.close()


class Deployment:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.bundles = [root / "coordinator", *sorted((root / "regions").iterdir())]
        self._processes: dict[Path, subprocess.Popen[bytes]] = {}
        self._restarts: list[tuple[float, Path]] = []

    def kill(self, bundle: Path, for_seconds: float) -> None:
        self._processes[bundle].kill()
        self._processes[bundle].wait()
        self._restarts.append((asyncio.get_running_loop().time() + for_seconds, bundle))

    async def run(self, fate: Fate) -> dict:
        """The coordinator's result, with every process's exit status."""
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
            relay = await asyncio.start_server(lambda *agent: self._relay(*agent, fate), "127.0.0.1", 0)
        self._relay_port = relay.sockets[0].getsockname()[1]
        self._restarts = [(0.0, bundle) for bundle in self.bundles]
        try:
            async with asyncio.timeout(TIMEOUT_S):
                while self._restarts or None in [process.poll() for process in self._processes.values()]:
                    if self._restarts and self._restarts[0][0] <= asyncio.get_running_loop().time():
                        self._start(self._restarts.pop(0)[1])
                    await asyncio.sleep(0.02)
        finally:
            relay.close()
            for process in self._processes.values():
                process.kill()
        path = self.bundles[0] / "result.json"
        result = json.loads(path.read_text()) if path.exists() else {"objective": None, "rounds": None}
        return result | {"exits": [process.wait() for process in self._processes.values()]}

    def _start(self, bundle: Path) -> None:
        if bundle == self.bundles[0]:
            command = ["coordinator", bundle, "--bind", f"tcp://127.0.0.1:{self._port}"]
        else:
            command = ["agent", bundle, "--connect", f"tcp://127.0.0.1:{self._relay_port}"]
        with (self.root / "output.txt").open("a") as output:
            self._processes[bundle] = subprocess.Popen([*TIELINE, *command], stdout=output, stderr=output)

    async def _relay(
        self, from_agent: asyncio.StreamReader, to_agent: asyncio.StreamWriter, fate: Fate
    ) -> None:
        with suppress(ConnectionError, asyncio.CancelledError):
            from_coordinator, to_coordinator = await asyncio.open_connection("127.0.0.1", self._port)
            await asyncio.gather(
                carry(from_agent, to_coordinator, fate), carry(from_coordinator, to_agent, fate)
            )
        to_agent.close()


def killing(
    deployment: Deployment, victim: Path, rounds: int, rng: random.Random, done: Counter[str]
) -> Fate:
    regions = len(deployment.bundles) - 1
    left = moment = rng.randint(1, 2 * regions * rounds)

    def fate() -> list[float]:
        nonlocal left
        left -= 1
        if left == 0:
            deployment.kill(victim, rng.uniform(0, 1))
            done[f"{victim.relative_to(deployment.root)} killed at message"] = moment
        return [0.0]

    return fate


def noisy(deployment: Deployment, rng: random.Random, done: Counter[str]) -> Fate:
    # An encrypted link would notice the relay's work and break, so these runs go without keys.
    for bundle in deployment.bundles:
        shutil.rmtree(bundle / "keys")

    def fate() -> list[float]:
        (what,) = rng.choices([*NOISE, ""], [*NOISE.values(), 1 - sum(NOISE.values())])
        done.update([what] if what else [])
        delay = rng.uniform(0, 0.6)
        return {"dropped": [], "repeated": [0.0, delay], "delayed": [delay], "": [0.0]}[what]

    return fate


def disturbed(deployment: Deployment, seed: int, calm: dict) -> bool:
    rng, done = random.Random(seed), Counter[str]()
    victims = [rng.choice(deployment.bundles[1:]), deployment.bundles[0], None]
    victim = victims[seed % 3]
    fate = killing(deployment, victim, calm["rounds"], rng, done) if victim else noisy(deployment, rng, done)
    result = asyncio.run(deployment.run(fate))
    gap = abs(result["objective"] / calm["objective"] - 1) if result["objective"] else float("inf")
    good = bool(done) and not any(result["exits"]) and gap <= TOLERANCE
    faults = ", ".join(f"{what} {count}" for what, count in sorted(done.items()))
    print(
        f"{seed:4}  {'ok' if good else 'FAILED':6}  {result['rounds']} rounds  gap {gap:.1e}  {faults}",
        flush=True,
    )
    if not good:
        print(f"exit statuses {result['exits']}\n{(deployment.root / 'output.txt').read_text()}")
    return good


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=50)
    options, scenario = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        split = Path(scratch, "split")
        subprocess.run([*TIELINE, "split", *scenario, "--out", split], check=True, stdout=subprocess.DEVNULL)

        def fresh(name: str) -> Deployment:
            return Deployment(shutil.copytree(split, Path(scratch, name)))

        calm = asyncio.run(fresh("calm").run(lambda: [0.0]))
        print(f"undisturbed: {calm['rounds']} rounds, cost {calm['objective']}", flush=True)
        if any(calm["exits"]):
            return 1
        good = sum(disturbed(fresh(str(seed)), seed, calm) for seed in range(options.runs))
    print(f"{good} of {options.runs} disturbed runs ended within {TOLERANCE:.2%} of the undisturbed cost")
    return int(good < options.runs)


if __name__ == "__main__":
    sys.exit(main())
