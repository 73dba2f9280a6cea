"""POST /v1/solve and /v1/solve/subbands."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor

from starlette.types import Receive, Send

from beamcast.server.decoding import encodings
from beamcast.server.intake import Order, take_in
from beamcast.server.jobs import Job
from beamcast.server.logs import log
from beamcast.server.responses import CLOSE, Header, refuse, respond
from beamcast.server.state import Phase, State
from beamcast.server.uploads import CLIENT_GONE, SMALL_BYTES, Upload, Uploads
from beamcast.solver.compute.clock import now
from beamcast_api.errors import ServiceError, Unavailable
from beamcast_api.request import read_request

_LEAST_CHARGE = 1 << 20  # for a request that goes to the decoders, so that their queue is bounded too


class SolveRoute:
    def __init__(self, state: State) -> None:
        self._state, self._uploads = state, Uploads(state.settings)
        # Two, so that a band of ordinary size need not wait for one very large body
        self._decoders = ThreadPoolExecutor(2, "decoder")

    async def __call__(self, route: str, headers: dict[bytes, bytes], receive: Receive, send: Send) -> None:
        state, code = self._state, 200
        state.open_requests += 1
        with Upload(self._uploads) as upload:
            try:
                await self._solve(route, headers, upload, receive, send)
            except Exception as error:
                refusal = error if isinstance(error, ServiceError) else _failure(route, error)
                code = refusal.status
                error.__traceback__ = None  # or a cycle through it holds the channels until the collector comes
                log(logging.DEBUG, "refused", route=route, code=code)
                if code != CLIENT_GONE:
                    await refuse(send, refusal, self._closing() if upload.is_read else [CLOSE])
            finally:
                state.open_requests -= 1
        state.metrics.count_request(route, code)

    def _closing(self) -> list[Header]:
        """A service that is going away sends its clients to find another."""
        return [CLOSE] if self._state.phase in (Phase.LEAVING, Phase.DRAINING) else []

    def _take_in(self, pieces: list[bytes], stated: str | None, accept: bytes, has_subbands: bool) -> Order:
        body = b"".join(pieces)
        pieces.clear()
        encoding = stated or encodings.recognise(body)
        request = read_request(encodings.decode(body, encoding))
        return take_in(request, has_subbands, encodings.reply_encoding(accept, encoding), self._state.settings)

    async def _solve(
        self, route: str, headers: dict[bytes, bytes], upload: Upload, receive: Receive, send: Send
    ) -> None:
        state, phase, has_subbands = self._state, self._state.phase, route.endswith("subbands")
        stated = encodings.stated_encoding(headers.get(b"content-type", b""), headers.get(b"content-encoding", b""))
        pieces = await upload.read(receive, int(headers.get(b"content-length", 0)))
        arrival = now()
        if phase is Phase.STARTING or phase is Phase.DRAINING:
            raise Unavailable(f"the service is {phase}")
        state.pool.check_room()

        details = pieces, stated, headers.get(b"accept", b""), has_subbands
        if sum(map(len, pieces)) <= SMALL_BYTES and not has_subbands:
            order = self._take_in(*details)
        else:
            upload.charge(_LEAST_CHARGE)
            order = await asyncio.get_running_loop().run_in_executor(self._decoders, self._take_in, *details)
        job = Job(order, arrival, state.pool)
        answer = await job.answer(receive)

        seconds = now() - arrival
        timing = (b"server-timing", b"total;dur=%.3f" % (1e3 * seconds))
        sending = respond(send, 200, order.style.encoding, answer.body, [timing, *self._closing()])
        await (sending if len(answer.body) <= SMALL_BYTES else upload.wait_for_reader(sending, len(answer.body)))
        state.metrics.observe_reply(seconds, job.deadline - arrival, answer.solutions[0].telemetry.queue_ms)
        for solution in answer.solutions:
            state.metrics.observe_solution(order.problems[0].settings.problem, solution)
        labels, status = order.labels, answer.solutions[0].status
        log(
            logging.DEBUG,
            "solved",
            route=route,
            cell_id=labels.cell_id,
            slot=labels.slot,
            status=status,
            ms=1e3 * seconds,
        )


def _failure(route: str, error: Exception) -> ServiceError:
    log(logging.ERROR, "a request failed", error, route=route)
    return ServiceError(f"the service failed on this request with {type(error).__name__}; its log has the traceback")
