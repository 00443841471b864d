"""What all messages share: the header, the types of their fields, and the register of kinds."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from pydantic import Field

from protocol.limits import MAX_NAME_LENGTH

VERSION = 1

Count = Annotated[int, Field(ge=0, lt=2**63)]
Sweep = Annotated[int, Field(ge=0, lt=2**48)]
Amount = Annotated[float, Field(ge=0, le=1e200, allow_inf_nan=False)]
Value = Annotated[float, Field(ge=-1e200, le=1e200, allow_inf_nan=False)]
Name = Annotated[str, Field(max_length=MAX_NAME_LENGTH)]
PackedMatrix = bytes  # square, row by row, each entry two little-endian float64: real, imaginary


MESSAGES: dict[str, type["Message"]] = {}


@dataclass(slots=True)
class Message:
    """The header. A sender's messages are ordered by (incarnation, sequence)."""

    kind: ClassVar[str]
    run: Name
    sender: Name
    incarnation: Count
    sequence: Count

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            MESSAGES[cls.kind] = cls
