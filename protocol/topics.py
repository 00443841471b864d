"""The names of agents and topics. Each agent subscribes to the topic that bears its name."""

HEAD = "head"
MONITOR = "monitor"
AIR = "air"
EVERYONE = "everyone"
SEARCH = "search"
TOPIC_END = b" "  # without it, a subscription to link-1 would also match link-10


def link_name(index: int) -> str:
    return f"link-{index}"


def invitations_topic(index: int) -> str:
    return f"invitations-{index}"


def rounds_topic(index: int) -> str:
    return f"rounds-{index}"


def air_topic(index: int) -> str:
    return f"air-{index}"
