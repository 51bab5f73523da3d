import asyncio
import random

import pytest

from service.budget import Budget, Share
from service.settings import Settings


def test_shares_are_given_in_turn_and_a_small_one_never_waits():
    async def main():
        budget, order = Budget(Settings(max_working_bytes=100), "max_working_bytes", 10), []

        async def use(size):
            with Share(budget) as share:
                await share.take(size)
                order.append(size)

        with Share(budget) as first:
            await first.take(70)
            tasks = [asyncio.create_task(use(size)) for size in (60, 20, 5)]
            await tasks[2]
            assert order == [5]
            first.keep(40)
            await asyncio.gather(*tasks)
        assert (order, budget.used) == ([5, 60, 20], 0)

    asyncio.run(main())


@pytest.mark.parametrize("seed", range(20))
def test_growing_shares_all_finish_within_the_budget_and_a_small_one_passes_them(seed):
    rng, whole = random.Random(seed), 2**26

    async def main():
        budget, solved = Budget(Settings(), "max_bodies_bytes", 2**16), asyncio.Event()

        async def upload(size, declared):
            with Share(budget) as share:
                for arrived in range(0, size, rng.randrange(2**16, 2**19)):
                    await share.take(arrived, size if declared else whole // 2)
                    assert budget.used <= 1.25 * whole
                    await asyncio.sleep(0)
                await share.take(size)
                await solved.wait()

        sizes = [int(2 ** rng.uniform(20, 25)) for _ in range(rng.randrange(40, 200))]
        tasks = [asyncio.create_task(upload(size, rng.random() < 0.5)) for size in sizes]
        for _ in range(600):
            await asyncio.sleep(0)
        assert budget.waiting
        async with asyncio.timeout(60):
            with Share(budget) as small:
                await small.take(100_000)
            solved.set()
            await asyncio.gather(*tasks)
        assert budget.used == 0

    asyncio.run(main())
