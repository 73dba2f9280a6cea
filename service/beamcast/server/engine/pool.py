"""A fixed set of threads behind a bounded queue that serves the earliest deadline first."""

import heapq
import itertools
import threading
from collections import deque
from collections.abc import Callable
from queue import SimpleQueue
from typing import NamedTuple

from beamcast.server.engine.errors import Overloaded

Task = Callable[[], None]  # must not raise


class Ticket(NamedTuple):
    deadline: float
    arrival: int
    task: Task
    is_carrier: bool


class Pool:
    """Follow-ups, the later steps of accepted work, take turns with waiting requests, so that neither starves."""

    def __init__(self, workers: int, queue_size: int) -> None:
        self.workers, self._queue_size = workers, queue_size
        self._lock, self._arrivals = threading.Lock(), itertools.count()
        self._waiting: list[Ticket] = []
        self._follow_ups: deque[Task] = deque()
        self._follow_up_is_due = False
        self._idle: list[SimpleQueue[Task]] = [SimpleQueue() for _ in range(workers)]  # the last has the warmest cache
        self._inboxes = tuple(self._idle)

    def start(self) -> None:
        for number, inbox in enumerate(self._inboxes):
            threading.Thread(target=self._work, args=(inbox,), name=f"worker-{number}", daemon=True).start()

    @property
    def depth(self) -> int:
        return len(self._waiting)

    @property
    def busy(self) -> int:
        return self.workers - len(self._idle)

    @property
    def has_idle_worker(self) -> bool:
        """Then nothing waits."""
        return bool(self._idle)

    def check_room(self, waiting_elsewhere: int = 0) -> None:
        if len(self._waiting) + waiting_elsewhere >= self._queue_size + len(self._idle):
            raise Overloaded(f"all {self.workers} workers are busy and the queue of {self._queue_size} is full")

    def submit(self, deadline: float, task: Task, is_carrier: bool = False) -> Ticket | None:
        """Returns a ticket if the task has to wait, or raises Overloaded."""
        with self._lock:
            if self._idle:
                self._idle.pop().put(task)
                return None
            self.check_room()
            heapq.heappush(self._waiting, ticket := Ticket(deadline, next(self._arrivals), task, is_carrier))
            return ticket

    def follow_up(self, task: Task) -> None:
        with self._lock:
            if self._idle:
                self._idle.pop().put(task)
            else:
                self._follow_ups.append(task)

    def withdraw(self, ticket: Ticket) -> bool:
        """False if a worker has taken it."""
        with self._lock:
            if ticket not in self._waiting:
                return False
            self._waiting.remove(ticket)
            heapq.heapify(self._waiting)
            return True

    def is_wanted(self) -> bool:
        """Whether a worker should come back between two steps, rather than go straight on."""
        return bool(self._waiting or self._follow_ups)

    def serve_one_waiting(self, carriers_before: float) -> None:
        """On a worker that is between two tasks of a carrier. Another carrier must be due much sooner."""
        with self._lock:
            ticket = min(
                (one for one in self._waiting if not one.is_carrier or one.deadline < carriers_before), default=None
            )
        if ticket and self.withdraw(ticket):
            ticket.task()

    def _take(self, inbox: SimpleQueue[Task]) -> Task:
        with self._lock:
            if self._follow_ups and (self._follow_up_is_due or not self._waiting):
                self._follow_up_is_due = False
                return self._follow_ups.popleft()
            if self._waiting:
                self._follow_up_is_due = True
                return heapq.heappop(self._waiting).task
            self._idle.append(inbox)
        return inbox.get()

    def _work(self, inbox: SimpleQueue[Task]) -> None:
        inbox.get()()
        while True:
            self._take(inbox)()
