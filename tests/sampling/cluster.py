"""A Dask scheduler, or a worker for the scheduler at a given address, confined to loopback.

Without an explicit host, distributed probes an outside address to find its own.
"""

import asyncio
import sys

from tests.hardware.guard import audit

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


async def serve(scheduler=None):
    from distributed import Scheduler, Worker

    node = Worker(scheduler, nthreads=1, **LOOPBACK) if scheduler else Scheduler(port=0, **LOOPBACK)
    async with node:
        print(node.address, flush=True)
        await node.finished()


if __name__ == "__main__":
    sys.addaudithook(audit)
    asyncio.run(serve(*sys.argv[1:]))
