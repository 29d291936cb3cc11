"""Files that hold several variables: choose the tensor, and find the wavelengths beside it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...support.arrays import Array
from ...support.wording import describe_shape
from ..raster import Origin, Raster

OTHER_VARIABLES = "other variables"  # a key of the metadata
STRUCT = "MATLAB struct"  # as the `type` of a variable
NUMPY_TYPES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}  # by MATLAB's class

_MOST_LISTED = 30
_RGB = 3
_WAVELENGTH_NAMES = ("wavelength", "wavelengths", "wl")
# The variables in which a new file stores metadata, by its key.
_METADATA_VARIABLES = {
    "wavelengths": "wavelength",
    "wavelength units": "wavelength_units",
    "scale factor": "scale_factor",
}


@dataclass(frozen=True)
class FileVariable:
    """A variable of an open .mat or .npz file.

    Attributes
    ----------
    type
        NumPy's name for a numeric type, or else a description.
    load
        Reads the values, while the file is open.
    parts
        The variables that it stacks along its last axis, if any.
    """

    name: str
    shape: tuple[int, ...]
    type: str
    load: Callable[[], Array] = field(compare=False)
    parts: tuple["FileVariable", ...] = ()

    def __str__(self) -> str:
        kind = f"{describe_shape(self.shape)} {self.type}" if self.is_numeric else self.type
        return f"{self.name} ({kind})"

    @property
    def is_numeric(self) -> bool:
        """Whether it is an array of numbers or Booleans."""
        return self.type.startswith(("bool", "int", "uint", "float", "complex"))

    @property
    def long_axes(self) -> int:
        """The number of axes longer than 1. MATLAB stores even a scalar with two axes."""
        return sum(length > 1 for length in self.shape)

    @property
    def struct(self) -> str:
        """The struct of which it is a field, if any."""
        return self.name.rpartition(".")[0]


class MatContents(NamedTuple):
    """`list_fields` gives the variables with each struct replaced by its fields, at any depth."""

    variables: list[FileVariable]
    list_fields: Callable[[], list[FileVariable]]


@dataclass(frozen=True)
class VariableRecord:
    """The base of the records of .mat and .npz: the variable's name outside any struct."""

    standalone_name: str


def field_name(struct: str, count: int, index: int, field: str) -> str:
    """The name of a field in one of the `count` elements of a struct array."""
    return f"{struct}.{field}" if count == 1 else f"{struct}({index + 1}).{field}"


# Choosing


def choose_variable(variables: list[FileVariable], name: str | None) -> FileVariable:
    """The named variable, or else the one evident tensor.

    Numbers outrank Booleans, tensors outrank matrices, and a cube outranks its colour preview.
    """
    if name is not None:
        for each in (one for variable in variables for one in (variable, *variable.parts)):
            if each.name == name and _is_loadable(each):
                return each
        raise unknown_variable(name, variables)
    arrays = tensors_among(variables)
    arrays = [each for each in arrays if each.type != "bool"] or arrays
    arrays = [each for each in arrays if len(each.shape) >= 3] or arrays
    planes = [each.shape[:2] for each in arrays if len(each.shape) == 3 and each.shape[2] > _RGB]
    arrays = [each for each in arrays if not any(is_preview(each, plane) for plane in planes)]
    if len(arrays) == 1:
        return arrays[0]
    if arrays:
        raise several_arrays(arrays)
    if len(variables) == 1 and _is_loadable(variables[0]):
        return variables[0]  # a later check says more exactly what is wrong with it
    raise InputError(
        f"it holds no matrix or tensor of numbers, but {_listed(variables)}; "
        "save the array as a variable of its own"
    )


def tensors_among(variables: list[FileVariable]) -> list[FileVariable]:
    """The numeric matrices and tensors. A stack of scalars or vectors does not count."""
    return [each for each in variables if each.is_numeric and (*each.parts, each)[0].long_axes >= 2]


def wavelengths_among(variables: list[FileVariable]) -> list[FileVariable]:
    """The numeric vectors that are named like wavelengths."""
    vectors = [each for each in variables if each.is_numeric and each.long_axes == 1]
    return [each for each in vectors if each.name.rpartition(".")[2].lower() in _WAVELENGTH_NAMES]


def is_preview(picture: FileVariable, plane: tuple[int, ...]) -> bool:
    """Whether this seems to be a colour picture of a scene with these rows and columns."""
    is_picture = picture.type == "uint8" or "rgb" in picture.name.lower()
    return is_picture and picture.shape == (*plane, _RGB)


def unknown_variable(name: str, variables: Sequence[object]) -> InputError:
    return InputError(f"it has no numeric array called {name!r}; it holds {_listed(variables)}")


def several_arrays(variables: Sequence[object]) -> InputError:
    return InputError(f"it holds several arrays: {_listed(variables)}; pick one with `variable`")


def _is_loadable(variable: FileVariable) -> bool:
    """A pickled array counts, so that its loader can say why it is refused."""
    return variable.is_numeric or variable.type == "object"


def _listed(variables: Sequence[object]) -> str:
    more = f" and {len(variables) - _MOST_LISTED} more" if len(variables) > _MOST_LISTED else ""
    return ", ".join(map(str, variables[:_MOST_LISTED])) + more or "nothing"


# Reading and writing


def read_variable(
    chosen: FileVariable, variables: list[FileVariable], record: VariableRecord, *, is_named: bool
) -> Raster:
    """Load `chosen`, with any wavelengths that fit it. `is_named` says that the user chose it."""
    data = chosen.load()
    others = [each for each in variables if each is not chosen]
    metadata: dict[str, Any] = {}
    for each in wavelengths_among(others):
        if max(each.shape) in data.shape and each.struct in ("", chosen.struct):
            metadata["wavelengths"] = each.load().ravel().tolist()
    if others:
        metadata[OTHER_VARIABLES] = [each.name for each in others]
    notes = [] if is_named else [f"took the variable {chosen.name!r}"]
    if chosen.parts:
        notes.append(f"the {len(chosen.parts)} elements of {chosen.struct} are its last axis")
    origin = Origin(variable=chosen.name, private=record)
    return Raster(data, metadata=metadata, notes=notes, origin=origin)


def file_with_others(raster: Raster) -> Path | None:
    """The raster's source file, if it still exists and has other variables that should be kept."""
    path = raster.origin.path
    return path if OTHER_VARIABLES in raster.metadata and path and path.is_file() else None


def standalone_variables(raster: Raster) -> dict[str, Array]:
    """The variables of a new file: the tensor, and what is known of its bands."""
    metadata = {
        name: np.asarray(raster.metadata[key])
        for key, name in _METADATA_VARIABLES.items()
        if key in raster.metadata
    }
    return metadata | {standalone_name(raster): raster.data}


def standalone_name(raster: Raster) -> str:
    """The tensor's name in a new file, where no struct surrounds it."""
    record = raster.origin.record(VariableRecord)
    return (record.standalone_name if record else raster.origin.variable) or "data"
