"""Build the optional C kernel. Everything else about the package is in pyproject.toml."""

import platform
from pathlib import Path

from setuptools import Extension, setup

KERNEL = Path("tnrec/kernel")
# The loops never read errno or the floating-point flags. Without these they are not vectorised.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]


def kernel(name: str, *flags: str) -> Extension:
    return Extension(
        f"tnrec.kernel._{name}",
        sources=[(KERNEL / f"{name}.c").as_posix()],
        depends=sorted(header.as_posix() for header in KERNEL.glob("*.h")),
        extra_compile_args=[*FLAGS, *flags],
        libraries=["m"],
        py_limited_api=True,
        optional=True,  # without a compiler, NumPy runs the loops
    )


kernels = [kernel("portable")]
if platform.machine().lower() in ("x86_64", "amd64"):
    kernels.append(kernel("avx2", "-mavx2", "-mfma"))
setup(ext_modules=kernels, options={"bdist_wheel": {"py_limited_api": "cp311"}})
