"""Remake the pictures of tutorial.md from that page's own files and command.

Run `python docs/make_tutorial.py`. It also prints the table that the page shows.
"""

import re
import shlex
import subprocess
import tempfile
from pathlib import Path

from PIL import Image

PAGE = Path(__file__).with_name("tutorial.md")
PICTURES = PAGE.with_suffix("")
MOST_BYTES = 150_000
REDUCTION = 2  # from 300 dots an inch


def blocks(language: str) -> list[str]:
    text = PAGE.read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def write_inputs(folder: Path) -> None:
    """Save the first blocks of Python and of TOML, as the page tells its reader to."""
    names = re.findall(r"^Save this .*`(\S+)`:$", PAGE.read_text("utf-8"), re.MULTILINE)
    for name, language in zip(names, ("python", "toml"), strict=True):
        (folder / name).write_text(blocks(language)[0], "utf-8")


def command() -> list[str]:
    (line,) = blocks("sh")
    return shlex.split(line)


def make_pictures(folder: Path) -> None:
    write_inputs(folder)
    subprocess.run(command(), cwd=folder, check=True)
    for path in folder.glob("tnrec-out/*.png"):
        with Image.open(path) as picture:
            small = picture.convert("RGB").reduce(REDUCTION)
        small.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=3).save(
            PICTURES / path.name, optimize=True
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make_pictures(Path(scratch))
