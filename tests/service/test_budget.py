import asyncio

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
