"""POST /v1/solve and /v1/solve/subbands: from ASGI to the engine, and from its outcomes to status codes."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Literal

from starlette.types import Receive, Send

from beamcast.server.codecs import encodings
from beamcast.server.engine.engine import Engine, Phase
from beamcast.server.engine.errors import Abandoned, Expired, Overloaded
from beamcast.server.engine.execution import Answer, Execution
from beamcast.server.engine.intake import SolveJob, take_in
from beamcast.server.http.responses import CLOSE, Header, refuse, respond
from beamcast.server.http.uploads import SMALL_BYTES, Upload, Uploads
from beamcast.server.logs import is_logged, log
from beamcast.solver.errors import ProblemError
from beamcast.solver.kernels.clock import now
from beamcast_api.errors import ServiceError, Unavailable
from beamcast_api.request import read_request

SINGLE, SUBBANDS = ROUTES = ("/v1/solve", "/v1/solve/subbands")
BEGUN = "begun"  # in an ASGI scope's state: what `answer_at_once` left to be done
Begun = Execution | Exception | None
_CLIENT_GONE = 499  # never sent, but counted, as nginx does
_STATUS_OF: dict[type, int] = {ProblemError: 422, Overloaded: 429, Abandoned: _CLIENT_GONE, Expired: 504}
_USUAL_CODES = (200, 400, 401, 408, 413, 415, 422, 429, 500, 503, 504)
_LEAST_CHARGE = 1 << 20  # for a request that goes to the decoders, so that their queue is bounded too


def _stated_encoding(headers: dict[bytes, bytes]) -> str | None:
    return encodings.stated_encoding(headers.get(b"content-type", b""), headers.get(b"content-encoding", b""))


def _refusal(route: str, error: Exception) -> ServiceError:
    if isinstance(error, ServiceError):
        return error
    if status := _STATUS_OF.get(type(error)):
        return ServiceError(str(error), status)
    log(logging.ERROR, "a request failed", error, route=route)
    return ServiceError(f"the service failed on this request with {type(error).__name__}; its log has the traceback")


class SolveRoute:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._uploads = engine, Uploads(engine.settings)
        engine.metrics.expect_requests(ROUTES, _USUAL_CODES)

    async def __call__(
        self, route: str, headers: dict[bytes, bytes], begun: Begun, receive: Receive, send: Send
    ) -> None:
        engine, code = self._engine, 200
        engine.open_requests += 1
        with Upload(self._uploads) as upload:
            try:
                await self._solve(route, headers, begun, upload, receive, send)
            except Exception as error:
                refusal = _refusal(route, error)
                code = refusal.status
                error.__traceback__ = None  # or a cycle through it holds the channels until the collector comes
                log(logging.DEBUG, "refused", route=route, code=code)
                if code != _CLIENT_GONE:
                    await refuse(send, refusal, self._closing() if upload.is_read else [CLOSE])
            finally:
                engine.open_requests -= 1
        engine.metrics.count_request(route, code)

    def _closing(self) -> list[Header]:
        """A service that is going away sends its clients to find another."""
        return [CLOSE] if self._engine.phase in (Phase.LEAVING, Phase.DRAINING) else []

    def _decode(self, pieces: list[bytes], headers: dict[bytes, bytes], has_subbands: bool) -> SolveJob:
        body = b"".join(pieces)
        pieces.clear()
        encoding = _stated_encoding(headers) or encodings.recognise(body)
        request, reply_encoding = (
            read_request(encodings.decode(body, encoding)),
            encodings.reply_encoding(headers.get(b"accept", b""), encoding),
        )
        return take_in(request, has_subbands, reply_encoding, self._engine.settings)

    def _record(self, route: str, answer: Answer, seconds: float) -> None:
        self._engine.metrics.note_answer(answer.job.problem.settings, seconds, answer.solutions)
        if is_logged(logging.DEBUG):
            labels, status = answer.job.labels, answer.solutions[0].status
            log(
                logging.DEBUG,
                "solved",
                route=route,
                cell_id=labels.cell_id,
                slot=labels.slot,
                status=status,
                ms=1e3 * seconds,
            )

    def answer_at_once(
        self, headers: dict[bytes, bytes], body: bytes, write: Callable[[str, bytes, float], None]
    ) -> Literal[True] | Begun:
        """For a small single slot. Either it writes the reply, or it returns what the ASGI call is to go on with."""
        if self._engine.phase is not Phase.READY:
            return None
        try:
            begun = self._engine.begin(partial(self._decode, [body], headers, False), now())
        except Exception as error:
            return error
        if isinstance(begun, Execution):
            return begun
        write(begun.job.style.encoding, begun.body, seconds := now() - begun.arrival)
        self._record(SINGLE, begun, seconds)
        self._engine.metrics.count_request(SINGLE, 200)
        return True

    async def _begin(
        self, route: str, headers: dict[bytes, bytes], begun: Begun, upload: Upload, receive: Receive
    ) -> Answer | Execution:
        engine, phase = self._engine, self._engine.phase
        _stated_encoding(headers)  # which may refuse the body before it is read
        pieces = await upload.read(receive, int(headers.get(b"content-length", 0)))
        if isinstance(begun, Exception):
            raise begun
        if begun:
            return begun
        if phase is Phase.STARTING or phase is Phase.DRAINING:
            raise Unavailable(f"the service is {phase}")
        decode = partial(self._decode, pieces, headers, route == SUBBANDS)
        if route == SINGLE and sum(map(len, pieces)) <= SMALL_BYTES:
            return engine.begin(decode, now())
        upload.charge(_LEAST_CHARGE)
        return await engine.begin_large(decode, now())

    async def _solve(
        self, route: str, headers: dict[bytes, bytes], begun: Begun, upload: Upload, receive: Receive, send: Send
    ) -> None:
        started = await self._begin(route, headers, begun, upload, receive)
        answer = await started.answer(receive) if isinstance(started, Execution) else started
        seconds = now() - answer.arrival
        timing = (b"server-timing", b"total;dur=%.3f" % (1e3 * seconds))
        sending = respond(send, 200, answer.job.style.encoding, answer.body, [timing, *self._closing()])
        await (sending if len(answer.body) <= SMALL_BYTES else upload.wait_for_reader(sending, len(answer.body)))
        self._record(route, answer, seconds)
