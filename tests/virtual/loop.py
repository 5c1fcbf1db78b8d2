"""An event loop on virtual time, whose work belongs to processes that can be frozen or killed."""

import asyncio
import contextvars
import functools
import heapq

_PROCESS = contextvars.ContextVar("process", default=None)


class Process:
    """The tasks and timers of one program. Whatever they start belongs to it too."""

    def __init__(self, name):
        self.name = name
        self._loop = asyncio.get_running_loop()
        self._context = contextvars.Context()
        self._context.run(_PROCESS.set, self)
        self.tasks = {}
        self.held = []  # the callbacks that came due while it was frozen
        self.is_frozen = False
        self.is_dead = False

    @property
    def is_running(self):
        return not (self.is_frozen or self.is_dead)

    def spawn(self, coroutine):
        return self._context.copy().run(self._loop.create_task, coroutine)

    def call_later(self, delay_s, function, *arguments):
        return self._loop.call_later(delay_s, function, *arguments, context=self._context)

    def freeze(self):
        self.is_frozen = True

    def thaw(self):
        self.is_frozen = False
        self._loop.resume(self.held)
        self.held = []

    def kill(self):
        """End every task. They still unwind, so the transports ignore a process that is dead."""
        self.is_dead = True
        self.thaw()
        for task in list(self.tasks):
            task.cancel()


class VirtualLoop(asyncio.BaseEventLoop):
    """Jumps to the next timer whenever nothing is ready to run. It has no sockets or threads."""

    def __init__(self):
        super().__init__()
        self._now = 0.0

    def time(self):
        return self._now

    def create_task(self, coroutine, **options):
        task = super().create_task(coroutine, **options)
        if process := _PROCESS.get():
            process.tasks[task] = None
            task.add_done_callback(process.tasks.pop)
        return task

    def resume(self, handles):
        self._ready.extend(handles)

    def _run_once(self):
        while not self._ready:
            if not self._scheduled:
                raise RuntimeError("every task waits, and no timer is set")
            timer = heapq.heappop(self._scheduled)
            if not timer.cancelled():
                self._now = max(self._now, timer.when())
                self._ready.append(timer)
        handle = self._ready.popleft()
        if not handle.cancelled():
            process = handle._context.get(_PROCESS)
            if process and process.is_frozen:
                process.held.append(handle)
            else:
                handle._run()

    def _write_to_self(self):
        pass


def run(coroutine):
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(coroutine)


def virtual(test):
    """Make an async test run on virtual time."""

    @functools.wraps(test)
    def on_virtual_time(*arguments, **named):
        return run(test(*arguments, **named))

    return on_virtual_time


def current_process():
    return _PROCESS.get()


def now():
    return asyncio.get_running_loop().time()
