"""A relay between a real switch and the controller, which can take an ability away, or stall."""

import asyncio
import struct

ERROR, MULTIPART_REQUEST, GROUP_MOD, METER_MOD = 1, 18, 15, 29
BAD_REQUEST, GROUP_MOD_FAILED, METER_MOD_FAILED = 1, 6, 12
OPTIONAL_STATISTICS = range(6, 12)  # of groups and meters


class SwitchRelay:
    def __init__(self, controller, answers_queries=True, takes_entries=True):
        self._controller, self._answers, self._takes = controller, answers_queries, takes_entries
        self.running = asyncio.Event()
        self.running.set()

    def _error_for(self, message):
        kind = message[1]
        if kind == MULTIPART_REQUEST and message[9] in OPTIONAL_STATISTICS and not self._answers:
            return BAD_REQUEST
        errors = {GROUP_MOD: GROUP_MOD_FAILED, METER_MOD: METER_MOD_FAILED}
        return None if self._takes else errors.get(kind)

    async def __call__(self, reader, writer):
        await self.running.wait()
        far_reader, far_writer = await asyncio.open_unix_connection(self._controller)

        async def carry(source, sink):
            try:
                while header := await source.readexactly(8):
                    message = header + await source.readexactly(int.from_bytes(header[2:4]) - 8)
                    await self.running.wait()
                    if sink is writer and (error := self._error_for(message)):
                        far_writer.write(
                            struct.pack(">BBH4sHH", 4, ERROR, 20, header[4:], error, 0) + header
                        )
                    else:
                        sink.write(message)
            finally:
                sink.close()

        await asyncio.gather(
            carry(reader, far_writer), carry(far_reader, writer), return_exceptions=True
        )
