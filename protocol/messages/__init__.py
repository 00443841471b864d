"""The messages, in one module for each conversation. A test holds them to docs/internals/protocol*.md.

Each message carries its sender's whole state on its topic, so a lost one is made good by the next.
Fields travel in the order given here. A field that is added goes last and has a default, which stands in
for it in an older agent's frames. A new kind is a subclass of `Message` in any module of this package.

Pydantic checks each message that arrives against these types. They are dataclasses because building and
reading a `BaseModel` costs a tenth of a turn.
"""

import importlib
import pkgutil

from protocol.messages.head import Grant, Report
from protocol.messages.header import MESSAGES, VERSION, Amount, Message
from protocol.messages.links import Air, Price
from protocol.messages.monitor import Account, Beacon, Excerpt, Fetch, Overview, Status

__all__ = [
    "MESSAGES",
    "VERSION",
    "Account",
    "Air",
    "Amount",
    "Beacon",
    "Excerpt",
    "Fetch",
    "Grant",
    "Message",
    "Overview",
    "Price",
    "Report",
    "Status",
]

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
