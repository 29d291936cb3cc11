"""Find the tensor among the variables of a .mat or .npz file, and the wavelengths beside it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...errors import InputError
from ...support.arrays import Array
from ...support.wording import describe_shape
from ..raster import Origin, Raster
from ..registry import MATLAB, Format

_MOST_LISTED = 30
_WAVELENGTH_NAMES = ("wavelength", "wavelengths", "wl")
_METADATA_NAMES = {
    "wavelengths": "wavelength",
    "wavelength units": "wavelength_units",
    "scale factor": "scale_factor",
}


@dataclass(frozen=True)
class Variable:
    """What a file says of a variable, before it is loaded.

    `type` is NumPy's name for numbers. `parts` are the variables of which it is a stack.
    """

    name: str
    shape: tuple[int, ...]
    type: str
    parts: tuple["Variable", ...] = ()

    @property
    def numeric(self) -> bool:
        """Whether it is an array of numbers or truth values."""
        return self.type.startswith(("bool", "int", "uint", "float", "complex"))

    @property
    def long_axes(self) -> int:
        """The number of axes longer than 1. MATLAB stores even a scalar with two axes."""
        return sum(length > 1 for length in self.shape)

    @property
    def struct(self) -> str:
        """The MATLAB struct of which it is a field, if any."""
        return self.name.rpartition(".")[0]

    def __str__(self) -> str:
        kind = f"{describe_shape(self.shape)} {self.type}" if self.numeric else self.type
        return f"{self.name} ({kind})"


# The variables of an open file, and the function that loads one.
Contents: TypeAlias = tuple[list[Variable], Callable[[Variable], Array]]


def take(variables: list[Variable], name: str | None, load: Callable[[Variable], Array]) -> Raster:
    """Load the variable called `name`, or else the one evident tensor."""
    chosen = evident(variables) if name is None else _called(name, variables)
    data = load(chosen)
    others = [each for each in variables if each is not chosen]
    metadata: dict[str, Any] = {}
    for each in wavelengths_among(others):
        if max(each.shape) in data.shape and each.struct in ("", chosen.struct):
            metadata["wavelengths"] = load(each).ravel().tolist()
    if others:
        metadata["other variables"] = [each.name for each in others]
    notes = [f"took the variable {chosen.name!r}"] if name is None else []
    if chosen.parts:
        notes.append(f"the {len(chosen.parts)} elements of {chosen.struct} are its last axis")
    origin = Origin(variable=chosen.name, layout={"variable": chosen})
    return Raster(data, metadata=metadata, notes=notes, origin=origin)


def candidates(variables: list[Variable]) -> list[Variable]:
    """The matrices and tensors. A number in each element of a struct array makes none."""
    return [each for each in variables if each.numeric and (*each.parts, each)[0].long_axes >= 2]


def wavelengths_among(variables: list[Variable]) -> list[Variable]:
    """The lists of numbers that are named like wavelengths."""
    lists = [each for each in variables if each.numeric and each.long_axes == 1]
    return [each for each in lists if each.name.rpartition(".")[2].lower() in _WAVELENGTH_NAMES]


def is_preview(picture: Variable, plane: tuple[int, ...]) -> bool:
    """Whether this seems to be a colour picture of a scene with these rows and columns."""
    is_picture = picture.type == "uint8" or "rgb" in picture.name.lower()
    return is_picture and picture.shape == (*plane, 3)


def listed(variables: list[Variable]) -> str:
    """Name variables, with their shapes and types."""
    more = f" and {len(variables) - _MOST_LISTED} more" if len(variables) > _MOST_LISTED else ""
    return ", ".join(map(str, variables[:_MOST_LISTED])) + more or "nothing"


def standing_alone(raster: Raster) -> dict[str, Array]:
    """The variables of a new file: the tensor, and what is known of its bands."""
    metadata = raster.metadata
    beside = {
        key: np.asarray(metadata[name]) for name, key in _METADATA_NAMES.items() if name in metadata
    }
    return beside | {name_alone(raster): raster.data}


def name_alone(raster: Raster) -> str:
    """The tensor's name in a new file, where there is no struct around it."""
    name = raster.origin.variable or "data"
    return name.rpartition(".")[2] if raster.origin.format == MATLAB.name else name


def file_with_others(raster: Raster, kind: Format) -> Path | None:
    """The raster's own file, if a new file of this kind can take its other variables."""
    origin = raster.origin
    if "other variables" in raster.metadata and origin.format == kind.name:
        return origin.path if origin.path and origin.path.is_file() else None
    return None


def _called(name: str, variables: list[Variable]) -> Variable:
    for each in (one for variable in variables for one in (variable, *variable.parts)):
        if each.name == name and (each.numeric or each.type == "object"):
            return each
    raise InputError(f"it has no numeric array called {name!r}; it holds {listed(variables)}")


def evident(variables: list[Variable]) -> Variable:
    """Tensors outrank matrices, numbers outrank truth values, and a cube outranks its preview."""
    arrays = candidates(variables)
    arrays = [each for each in arrays if each.type != "bool"] or arrays
    arrays = [each for each in arrays if len(each.shape) >= 3] or arrays
    arrays = [each for each in arrays if not any(_previews(each, cube) for cube in arrays)]
    if len(arrays) == 1:
        return arrays[0]
    if arrays:
        raise InputError(f"it holds several arrays: {listed(arrays)}; pick one with --variable")
    if len(variables) == 1 and (variables[0].numeric or variables[0].type == "object"):
        return variables[0]  # its reader can say better what is wrong with it
    cure = "save the array as a variable of its own"
    raise InputError(f"it holds no matrix or tensor of numbers, but {listed(variables)}; {cure}")


def _previews(picture: Variable, cube: Variable) -> bool:
    has_more_bands = len(cube.shape) == 3 and cube.shape[2] > 3
    return has_more_bands and is_preview(picture, cube.shape[:2])
