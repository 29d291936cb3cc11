"""Decide where each input's result goes."""

from pathlib import Path

from ..errors import InputError
from ..io.envi_files import header_beside
from ..io.formats import ENVI, format_named


def targets_for(inputs: tuple[Path, ...], output: Path | None) -> list[Path | None]:
    """`output` itself for one input. In a batch or an existing folder, each input's own name."""
    if output is None:
        return [None] * len(inputs)
    if len(inputs) == 1 and not _goes_inside(inputs[0], output):
        return [output]
    if format_named(output) and not output.is_dir():
        raise InputError(f"several inputs need a folder after -o, but {output} names a file")
    targets: dict[str, Path] = {}
    for source in inputs:
        name = _name_for(source)
        if name.casefold() in map(str.casefold, targets):
            raise InputError(
                f"two inputs would both be written to {output / name}; "
                "rename one, or restore them separately"
            )
        targets[name] = output / name
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {output}: {error.strerror}; choose another place"
        ) from error
    return list(targets.values())


def without_partners(inputs: tuple[Path, ...]) -> tuple[Path, ...]:
    """Count a cube once when a pattern such as `*` names both its ENVI header and its data."""
    partners = {header_beside(path) for path in inputs if _is_envi_data(path)}
    return tuple(dict.fromkeys(path for path in inputs if path not in partners))


def _is_envi_data(path: Path) -> bool:
    is_raw = format_named(path) in (ENVI, None) and path.is_file()
    return is_raw and header_beside(path) not in (None, path)


def _goes_inside(source: Path, output: Path) -> bool:
    """A new name without an extension is a folder of bands, but a picture is not taken apart."""
    kind = format_named(source)
    is_picture = kind is not None and kind.picture
    return not source.is_dir() and (output.is_dir() or (is_picture and not output.suffix))


def _name_for(source: Path) -> str:
    name = source.resolve().name if source.name in ("", "..") else source.name
    return f"{name}.hdr" if _is_envi_data(source) and not source.suffix else name
