"""The two ways in which a command that runs until Ctrl-C or SIGTERM learns of it."""

import asyncio
import signal

_SIGNALS = (signal.SIGTERM, signal.SIGINT)


def interrupt_on_signal() -> None:
    """Either raises KeyboardInterrupt, so that children are ended and directories removed."""
    for number in _SIGNALS:
        signal.signal(number, signal.default_int_handler)


def set_on_signal(event: asyncio.Event) -> None:
    for number in _SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, event.set)
