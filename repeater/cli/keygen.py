"""repeater keygen"""

from pathlib import Path
from typing import Annotated

import typer

from chaoslink.errors import printable
from chaoslink.stream.transports.credentials import write_keys


def keygen(
    names: Annotated[
        list[Path] | None,
        typer.Argument(help="One for each pair, with any folder: keys/sender.", show_default=False),
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder to write into.")] = Path(),
) -> None:
    """Make key pairs that encrypt ZeroMQ links: NAME.key to hand out, NAME.key_secret to keep.

    Give a node its secret file with --key. A publisher lists its subscribers' public files
    with --allow, and a subscriber names its publisher's with --peer-key.
    """
    for name in names or [Path("node")]:
        public, secret = write_keys(out / name)
        print(f"wrote {printable(public, 500)} (public) and {printable(secret, 500)} (secret)")
