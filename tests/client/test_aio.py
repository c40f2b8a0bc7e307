import asyncio

import pytest

import headworks
from headworks import aio
from tests.models import BASE, outcome, small_study


def test_it_has_every_method_of_the_blocking_client():
    for name in ("Client", "Study"):
        public = {one for one in dir(getattr(headworks, name)) if not one.startswith("_")}
        assert public <= set(dir(getattr(aio, name)))


def test_it_finds_what_the_blocking_client_finds(client):
    async def main():
        async with aio.local(workers=1) as local:
            study = await local.submit(small_study(), evaluations=500)
            states = [progress.state async for progress in study.watch()]
            assert (states[-1], [one.id async for one in local.studies()]) == (
                "succeeded",
                [study.id],
            )
            with pytest.raises(headworks.ServerError, match="no study"):
                await local.study("absent")
            return await study.result()

    blocking = client.submit(small_study(), evaluations=500).result()
    assert outcome(asyncio.run(main())) == outcome(blocking)


def test_waiting_tasks_hold_up_no_other_call(server):
    async def main():
        async with aio.connect(server.address) as client:
            study = await client.submit(small_study(), time_limit_s=999)
            given_up, *waiting = (asyncio.create_task(study.result()) for _ in range(10))
            assert (await client.simulate(BASE.encode())).valid
            given_up.cancel()
            assert not (await study.progress()).has_ended
            await study.cancel()
            return {result.summary()["state"] for result in await asyncio.gather(*waiting)}

    assert asyncio.run(main()) == {"cancelled"}
