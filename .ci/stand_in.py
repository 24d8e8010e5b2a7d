"""A venue and a webhook on loopback, for the checks of the unit and the image.

The venue, on port 9000, sends the price that the file FOLDER/price holds, ten times a second.
The webhook, on port 9001, adds a line for each alert to FOLDER/alerts. Both end after ten minutes.
"""

import asyncio
import json
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed

FOLDER = Path(sys.argv[1])
LIFETIME_SECONDS = 600


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        with (FOLDER / "alerts").open("a") as alerts:
            for alert in body["alerts"]:
                print(alert["labels"]["alertname"], alert["status"], file=alerts)
        self.send_response(204)
        self.end_headers()


async def trade(client: ServerConnection) -> None:
    try:
        while True:
            price = float((FOLDER / "price").read_text() or "nan")
            if price > 0:
                frame = {"symbol": "X", "price": price, "size": 1, "time": time.time() * 1000 // 1}
                await client.send(json.dumps(frame))
            await asyncio.sleep(0.1)
    except ConnectionClosed:
        pass


async def main() -> None:
    webhook = HTTPServer(("127.0.0.1", 9001), Webhook)
    threading.Thread(target=webhook.serve_forever, daemon=True).start()
    async with serve(trade, "127.0.0.1", 9000):
        await asyncio.sleep(LIFETIME_SECONDS)


asyncio.run(main())
