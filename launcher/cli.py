"""The `underlay` command: finds the subcommand, and turns errors into exit statuses."""

import io
import os
import sys

from launcher.errors import RunError
from launcher.threads import ONE_THREAD

COMMANDS = (
    "run",
    "solve",
    "bound",
    "verify",
    "evaluate",
    "generate",
    "inspect",
    "convert",
    "export",
    "report",
    "simulate",
    "sweep",
    "reproduce",
    "deploy",
    "agent",
    "control",
)


def main() -> None:
    """Run the subcommand named on the command line."""
    os.environ.update(ONE_THREAD | os.environ)
    for stream in (sys.stdout, sys.stderr):
        # On Windows, output to a file or a pipe has an encoding without ε or ‖.
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="replace")
    try:
        _dispatch()
    except KeyboardInterrupt:  # during the imports; later, Typer does the same
        sys.exit(130)


def _dispatch() -> None:
    from launcher.commands.application import application
    from underlay.errors import InputError

    # Importing only the command that was asked for keeps start-up short.
    app = application([name for name in COMMANDS if name in sys.argv[1:2]] or COMMANDS)
    try:
        app(prog_name="underlay")
    except (InputError, RunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
