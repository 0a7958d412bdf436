"""kaldi-adapt install-scripts"""

from __future__ import annotations

from pathlib import Path

import click

from ..errors import AdaptError
from .help import COMMON, Command, OptionGroup
from .options import option

_PACKAGE = Path(__file__).parents[1]


@OptionGroup(COMMON, option("--force", bool, "Replace scripts of the same names that differ.", False))
@click.command(
    "install-scripts",
    cls=Command,
    short_help="Copy the stage scripts into a Kaldi recipe.",
    examples={"From the root of a recipe, such as egs/wsj/s5": "kaldi-adapt install-scripts local"},
)
@click.argument("directory", metavar="DIR", type=click.Path(path_type=Path))
def command(directory: Path, force: bool) -> None:
    """Copy the stage scripts into DIR, which is usually a recipe's local/."""
    from ..storage.files import write_bytes

    # A wheel carries them inside the package, a checkout beside it.
    home = next(path for path in (_PACKAGE / "local", _PACKAGE.parent / "local") if path.is_dir())
    scripts = {directory / script.name: script.read_bytes() for script in sorted(home.glob("*.sh"))}
    for path, content in scripts.items():
        if not force and path.is_file() and path.read_bytes() != content:
            raise AdaptError(f"{path}: it exists, and differs from ours. Move it away, or give --force.")
    for path, content in scripts.items():
        write_bytes(path, content)
        if content.startswith(b"#!"):
            path.chmod((mode := path.stat().st_mode) | (mode & 0o444) >> 2)
        click.echo(path)
