"""One deployment over a good link, a slow one and a long one, with the bytes that each carried.

    python benchmarks/links.py case118_ieee --regions 4

The arguments are those of `tieline split`. All traffic passes a relay on loopback. The slow link's rate is
shared by all regions, in each direction. The delay is each way.
"""

import asyncio
import json
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

TIELINE = [sys.executable, "-m", "tieline"]
TIMEOUT_S = 600
MOST_BYTES = 1.2  # times the good link's


@dataclass
class Link:
    name: str
    bytes_per_s: float = float("inf")
    delay_s: float = 0.0
    carried: int = 0
    free_at: list[float] = field(default_factory=lambda: [0.0, 0.0])  # by direction

    async def carry(self, source: asyncio.StreamReader, sink: asyncio.StreamWriter, direction: int) -> None:
        on_the_way: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

        async def deliver() -> None:
            while (arrival := await on_the_way.get())[1]:
                await asyncio.sleep(arrival[0] - time.monotonic())
                if not sink.is_closing():
                    sink.write(arrival[1])
            sink.close()

        delivering = asyncio.create_task(deliver())
        with suppress(ConnectionError):
            while data := await source.read(1460):
                self.carried += len(data)
                sent = max(self.free_at[direction], time.monotonic()) + len(data) / self.bytes_per_s
                self.free_at[direction] = sent
                on_the_way.put_nowait((sent + self.delay_s, data))
        on_the_way.put_nowait((0.0, b""))
        await delivering


async def deploy(root: Path, link: Link) -> list[int]:
    """Every process's exit status."""

    async def relay(from_agent: asyncio.StreamReader, to_agent: asyncio.StreamWriter) -> None:
        with suppress(ConnectionError, asyncio.CancelledError):
            from_hub, to_hub = await asyncio.open_connection("127.0.0.1", port)
            await asyncio.gather(link.carry(from_agent, to_hub, 0), link.carry(from_hub, to_agent, 1))
        to_agent.close()

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
        server = await asyncio.start_server(relay, "127.0.0.1", 0)
    connect = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    commands = [["coordinator", root / "coordinator", "--bind", f"tcp://127.0.0.1:{port}"]]
    commands += [["agent", bundle, "--connect", connect] for bundle in (root / "regions").iterdir()]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    processes = [subprocess.Popen([*TIELINE, *command], **quiet) for command in commands]
    try:
        async with asyncio.timeout(TIMEOUT_S):
            while None in [process.poll() for process in processes]:
                await asyncio.sleep(0.05)
    finally:
        server.close()
        for process in processes:
            process.kill()
    return [process.wait() for process in processes]


def main() -> int:
    links = [Link("good"), Link("16 kB/s", bytes_per_s=16_000), Link("0.3 s", delay_s=0.3)]
    costs = []
    with tempfile.TemporaryDirectory() as scratch:
        split = Path(scratch, "split")
        command = [*TIELINE, "split", *sys.argv[1:], "--out", split]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        for number, link in enumerate(links):
            root = shutil.copytree(split, Path(scratch, str(number)))
            if any(statuses := asyncio.run(deploy(root, link))):
                print(f"{link.name}: the exit statuses are {statuses}")
                return 1
            result = json.loads((root / "coordinator/result.json").read_text())
            costs.append(result["objective"])
            print(
                f"{link.name:8} cost {costs[-1]:,.2f}  {result['rounds']} rounds"
                f"  {result['seconds']['solve']:5.1f} s  {link.carried:9,} bytes"
                f"  × {link.carried / links[0].carried:.2f}",
                flush=True,
            )
    return int(len(set(costs)) > 1 or any(link.carried > MOST_BYTES * links[0].carried for link in links))


if __name__ == "__main__":
    sys.exit(main())
