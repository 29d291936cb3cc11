"""Write MATLAB's version 7.3 without tnrec's own code."""

from pathlib import Path

import h5py
import numpy as np

CLASSES = {"bool": "logical", "float32": "single", "float64": "double"}


def save_version_73(path, variables):
    """As MATLAB does: a dict is a struct, and a list of them is a struct array."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with Path(path).open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def store(file, name, value):
    kind = "struct"
    if isinstance(value, dict):
        file.create_group(name)
        for field, each in value.items():
            store(file, f"{name}/{field}", each)
    elif isinstance(value, list):
        for field in value[0]:
            nodes = [store(file, f"#refs#/{field}{n}", each[field]) for n, each in enumerate(value)]
            file[f"{name}/{field}"] = np.array([[each.ref] for each in nodes], h5py.ref_dtype)
    else:
        array = np.atleast_2d(value)
        kind = CLASSES.get(array.dtype.name, array.dtype.name)
        file[name] = (array.view("u1") if kind == "logical" else array).T
    file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    return file[name]
