"""The Python side of the daemon benchmark: read Binance trades and only parse them."""

import asyncio
import json
import sys

from websockets.asyncio.client import connect


async def read(url: str) -> None:
    """Parse every frame until the connection ends."""
    async with connect(url, compression=None, ping_interval=None) as socket:
        async for frame in socket:
            json.loads(frame)


if __name__ == "__main__":
    asyncio.run(read(sys.argv[1]))
