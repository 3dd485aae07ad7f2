"""Notices through Apprise. Their addresses hold secrets, so they come from the environment."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress

VARIABLE = "DAQ_NOTIFY"
_PATIENCE_S = 15.0


def notify(title: str, body: str, complain: Callable[[str], None]) -> None:
    """Never raises, never waits for long, and never repeats an address."""
    addresses = os.environ.get(VARIABLE, "").split()
    if not addresses:
        return
    try:
        import apprise
    except ImportError:
        complain(f"{VARIABLE} is set, but notices need Apprise: install the extra 'notify'.")
        return
    sent = threading.Event()

    def send() -> None:
        with suppress(Exception):
            sender = apprise.Apprise()
            known = [sender.add(address) for address in addresses]
            if sender.notify(title=title, body=body, body_format=apprise.NotifyFormat.TEXT) and all(
                known
            ):
                sent.set()

    thread = threading.Thread(target=send, daemon=True)
    thread.start()
    thread.join(_PATIENCE_S)
    if not sent.is_set():
        complain(f"A notice could not be sent. Check the addresses in {VARIABLE}.")
