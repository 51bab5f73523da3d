"""Running the examples of docstrings and pages."""

import asyncio
import doctest
import re
import threading
from contextlib import contextmanager

URL = "http://127.0.0.1:8000"  # as the examples spell it


@contextmanager
def event_loop():
    """Gives a function that waits for a coroutine, on one loop that has a thread of its own."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield lambda coroutine: asyncio.run_coroutine_threadsafe(coroutine, loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def failures(text, names, url):
    """What doctest reports. At the prompt, `await` works through `names["wait"]`."""
    text = re.sub(r"(>>> .*?)await (.*)", r"\1wait(\2)", text.replace(URL, url))
    text = re.sub(
        r"(wait\(\S*\()\)(\n *\.\.\. .*\n *\.\.\. \))", r"\1\2)", text
    )  # over three lines
    example, report = doctest.DocTestParser().get_doctest(text, names, "example", None, 0), []
    doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(
        example, out=report.append
    )
    return "".join(report)
