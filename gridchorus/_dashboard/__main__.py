"""The dashboard process: `python -m gridchorus._dashboard FILE`."""

import asyncio
from pathlib import Path

from aiohttp import web

from gridchorus._dashboard.feed import Feed
from gridchorus._dashboard.job import DashboardJob
from gridchorus._dashboard.server import make_app
from gridchorus._dashboard.state import State
from gridchorus._errors import InputError
from gridchorus_wire.seat import Failure, Seat, read_seat, run_participant


async def _serve(seat: Seat[DashboardJob], state: State) -> None:
    job, feed = seat.config, Feed(seat.broker, seat.run, state)
    runner = web.AppRunner(make_app(state, feed), access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, job.host, job.port).start()
        except OSError as error:
            raise Failure(f"cannot listen on {job.host}:{job.port}: {error.strerror}") from None
        await feed.follow()
        await asyncio.Event().wait()  # the last state and the report stay on show until we are stopped
    finally:
        await runner.cleanup()


def main(source: str) -> int:
    seat = read_seat(source, Seat[DashboardJob])
    try:
        state = State(Path(seat.config.folder), seat.clock)
    except InputError as error:
        raise Failure(str(error)) from None
    # aiomqtt needs a selector loop, which is not the default on Windows.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(_serve(seat, state))
    return 0


if __name__ == "__main__":
    run_participant(main)
