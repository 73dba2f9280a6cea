"""The yardstick for a round trip: FastAPI on uvicorn, reading the body and doing nothing in a thread."""

import asyncio
import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import uvicorn
from fastapi import FastAPI, Request, Response

app, pool = FastAPI(), ThreadPoolExecutor(2)


@app.post("/v1/solve")
async def nothing(request: Request) -> Response:
    await asyncio.get_running_loop().run_in_executor(pool, len, await request.body())
    return Response(b"")


if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", 0))
    print(json.dumps({"message": "ready", "url": f"http://127.0.0.1:{listener.getsockname()[1]}"}), file=sys.stderr)
    uvicorn.Server(uvicorn.Config(app, log_level="error", timeout_keep_alive=600)).run([listener])
