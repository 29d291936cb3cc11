"""A function in a .m file as a method, run by Octave or MATLAB.

Each run starts an interpreter on `tnrec_driver.m`. The command line is constant: arrays, options
and paths go through .mat files in a temporary folder.
"""

import atexit
import os
import re
import shutil
import subprocess
import sys
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory, mkdtemp
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import psutil
from scipy.io import loadmat, savemat

from ..errors import InputError
from ..solvers.functions import FunctionCall, result_of
from ..solvers.registry import Task
from ..support.arrays import Array
from ..support.wording import some, suggest
from .plugins import Plugin, PluginError, TimedResult

_CHOICE = "TNREC_MATLAB"  # the environment variable that names the interpreter
_INTERPRETERS = ("octave", "octave-cli", "matlab")  # in order of preference
_DRIVER = Path(__file__).with_name("tnrec_driver.m")
_START = f"cd(getenv('TNREC_EXCHANGE')); {_DRIVER.stem}"  # a start-up file may have moved away
_OCTAVE_FLAGS = ("--no-window-system", "--no-history", "--quiet", "--eval", _START)
_MATLAB_FLAGS = ("-noFigureWindows", "-singleCompThread", "-batch", _START)
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_STDERR = 2
# Its input ends only when we die, as a worker does without a chance to clean up.
_WATCHDOG = """
import os, sys
sys.stdin.read()
import shutil
try:
    os.kill(int(sys.argv[1]), 9)
finally:
    shutil.rmtree(sys.argv[2], ignore_errors=True)
"""

_CODE = re.compile(r".*\.(m|p|oct|mex\w*)")
_MOST_CODE_BYTES = 2**27  # it is sent with every job
_NAME = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)
_COMMENT = re.compile(r"^\s*[%#]\{\s*$.*?^\s*[%#]\}\s*$|[%#][^\n]*", re.MULTILINE | re.DOTALL)
_HEADER = re.compile(
    r"\s*function\b\s*(?:(?P<outputs>\[[^\]]*\]|\w+)\s*=\s*)?(?P<name>\w+)[ \t]*"
    r"(?:\((?P<inputs>[^)]*)\))?"
)
_STRUCT_NAMES = ("opts", "opt", "options", "par", "para", "param", "params")
_NOT_MASKS = ("lambda", "lam", "mu", "rank", "sigma", "tau", "tol", "varargin")
_OFFERED = ("data_range", "layout")


class _Header(NamedTuple):
    """What a function's file says about how to call it.

    Attributes
    ----------
    struct
        The last input, if it is a struct of options.
    counts_inputs
        Whether it looks at how many inputs it was given, so that the last may be left out.
    """

    name: str
    inputs: tuple[str, ...]
    struct: str | None
    counts_inputs: bool


@dataclass(frozen=True)
class MatlabPlugin(Plugin):
    """The function of a .m file.

    Attributes
    ----------
    files
        The code in its folder and the subfolders, by relative path, for a worker that lacks it.
    scratch
        The command's temporary folder, which is removed even if its workers are killed.
    """

    files: tuple[tuple[str, bytes], ...] = ()
    interpreter: str = ""
    scratch: str = ""

    @classmethod
    def read(cls, path: Path, function: str) -> "MatlabPlugin":
        """Read the program, and check that `function` is the file's and can be run here."""
        if not _NAME.fullmatch(path.stem):
            raise InputError(
                f"MATLAB cannot call {path.name}; name it with letters, digits and underscores"
            )
        folder, source = path.parent, path.read_bytes()
        if function not in (path.stem, declared := _read_header(path.name, source).name):
            raise InputError(
                f"{path.name} has no function {function!r} that can be called from outside; "
                f"name its first, {declared}, or give {function} a file of its own"
            )
        interpreter, files = _choose_interpreter(), _read_code(folder)
        _warn_of_duplicates(files)
        return cls(path.stem, function, str(folder), source, files, interpreter, _scratch())

    @property
    def place(self) -> tuple[Path | str, str]:
        return Path(self.folder, f"{self.module}.m"), self.module

    def load(self) -> Any:
        raise InputError(f"{self.module}.m can only be a method; write this one in Python")

    def version(self) -> str:
        """The interpreter, and a hash of all the code in the folder."""
        digest = sha256()
        for name, content in self.files:
            digest.update(os.fsencode(name) + sha256(content).digest())
        return f"{'octave' if self._is_octave else 'matlab'}+{digest.hexdigest()[:16]}"

    def takes(self, option: str) -> bool:
        """Whether it is an input. A field of a struct must at least be a word in the code."""
        header = self._header
        if option in header.inputs[1:]:
            return option not in (header.struct, "varargin")
        if not (header.struct or "varargin" in header.inputs) or not _NAME.fullmatch(option):
            return False
        word = re.compile(rb"\b%b\b" % option.encode())
        return any(word.search(content) for _, content in self.files)

    def check_options(self, options: Collection[str]) -> None:
        header = self._header
        known = [name for name in header.inputs[1:] if self.takes(name) and name != "mask"]
        known += re.findall(rf"\b{header.struct}\.(\w+)", self._code)
        for option in options:
            if not self.takes(option):
                cure = "give it an input of that name, or a last input opts with such a field"
                raise InputError(
                    f"{self.name} has no option {option!r}{suggest(option, known)}; {cure}"
                )

    def check(self, task: Task, options: Collection[str], gaps: bool = False) -> None:
        self.check_options(options)
        self._inputs(task, None, None, dict.fromkeys([*options, *_OFFERED]), options, gaps)

    def run(self, call: FunctionCall) -> TimedResult:
        """Run it in a new interpreter, whose start is not timed."""
        data, mask = (each.reshape(_matlab_shape(each.shape)) for each in call.arrays())
        values = {"layout": "", **call.options, **call.offered}
        inputs = self._inputs(call.task, data, mask, values, call.options, call.mask is not None)
        parent = self.scratch if os.access(self.scratch, os.W_OK) else None
        with TemporaryDirectory(prefix="tnrec-", dir=parent) as name:
            exchange = Path(name).resolve()
            root = self._installed(exchange / "program")
            folders = [str(root / each) for each in _path_folders(self.files)]
            request = {"name": self.module, "folders": folders, "inputs": inputs}
            savemat(exchange / "request.mat", _encoded(request), long_field_names=True)
            answer = self._interpret(exchange)
        if "message" in answer:
            raise PluginError(_describe_failure(answer, root))
        estimate = answer["estimate"]
        if _matlab_shape(estimate.shape) == data.shape:
            estimate = estimate.reshape(call.data.shape)
        numbers = SimpleNamespace(**{name: value.squeeze() for name, value in answer.items()})
        result = result_of(self.name, call, estimate, float(numbers.seconds), numbers)
        return TimedResult(result, float(numbers.cpu_seconds))

    @cached_property
    def _header(self) -> _Header:
        return _read_header(f"{self.module}.m", self.source or b"")

    @property
    def _code(self) -> str:
        return _without_comments(self.source or b"")

    @property
    def _is_octave(self) -> bool:
        return "octave" in Path(self.interpreter).name.lower()

    def _inputs(
        self,
        task: Task,
        data: Array | None,
        mask: Array | None,
        values: Mapping[str, Any],
        options: Collection[str],
        gaps: bool,
    ) -> list[Any]:
        """The function's arguments: the arrays, then `values` by name, then the other options."""
        header, inputs = self._header, list[Any]([data])
        names, others = list(header.inputs[1:]), [*options]
        written = f"{self.function}({', '.join(header.inputs)})"
        if task == "complete" or gaps:
            if not names or names[0] in (header.struct, *_NOT_MASKS, *values):
                raise InputError(
                    f"the data has gaps, but {written} takes no mask as its second input; "
                    "add one, or write a wrapper"
                )
            inputs.append(mask)
            del names[0]
        for name in names:
            if name == header.struct:
                read = [each for each in _OFFERED if f"{name}.{each}" in self._code]
                inputs.append({each: values[each] for each in (*others, *read)})
                others = []
            elif name == "varargin":
                inputs += [part for each in others for part in (each, values[each])]
                others = []
            elif name in values:
                inputs.append(values[name])
                others = [each for each in others if each != name]
            elif header.counts_inputs and not others and (len(inputs) > 1 or name in _NOT_MASKS):
                break
            else:
                raise InputError(
                    f"{written} gets no value for {name} in "
                    f"{'completion' if task == 'complete' else 'robust PCA'}; "
                    "give it as an option, or write a wrapper"
                )
        return inputs

    def _installed(self, spare: Path) -> Path:
        """The user's folder if it has this very code, and otherwise `spare`, with a copy."""
        folder = Path(self.folder)
        with suppress(OSError):
            is_same = all((folder / name).read_bytes() == content for name, content in self.files)
            if is_same and os.pathsep not in self.folder:  # `addpath` would split it there
                return folder
        for name, content in self.files:
            (spare / name).parent.mkdir(parents=True, exist_ok=True)
            (spare / name).write_bytes(content)
        return spare

    def _interpret(self, exchange: Path) -> dict[str, Array]:
        """Run the driver on the request in `exchange`, and read its answer."""
        shutil.copyfile(_DRIVER, exchange / _DRIVER.name)
        flags = _OCTAVE_FLAGS if self._is_octave else _MATLAB_FLAGS
        settings = dict.fromkeys(_THREAD_LIMITS, "1") | {"TNREC_EXCHANGE": str(exchange)}
        process = subprocess.Popen(
            [_find(self.interpreter), *flags],
            cwd=exchange,
            env=os.environ | settings,
            stdin=subprocess.DEVNULL,
            stdout=_STDERR,
        )
        _wait_or_kill(process, exchange)
        if not (exchange / "answer.mat").is_file():
            raise PluginError(
                f"{Path(self.interpreter).name} ended with status {process.returncode} "
                f"before {self.function} returned"
            )
        answer = loadmat(exchange / "answer.mat")
        return {name: value for name, value in answer.items() if not name.startswith("__")}


# Reading a program


def _without_comments(source: bytes) -> str:
    """Good enough to find names: a percent sign in a string also ends its line."""
    text = source.decode("utf-8-sig", errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"\.\.\.[^\n]*\n", " ", _COMMENT.sub("", text))


def _read_header(file: str, source: bytes) -> _Header:
    code = _without_comments(source)
    if not (found := _HEADER.match(code)):
        raise InputError(f"{file} is a script; begin it with function X = f(data, mask)")
    inputs = tuple(re.findall(r"(?:^|,)\s*(\w+|~)", found["inputs"] or ""))
    if not inputs or not (found["outputs"] or "").strip("[] "):
        raise InputError(f"the function in {file} must take the data, and return the estimate")
    last = inputs[-1]
    has_fields = re.search(rf"\b{last}\.[A-Za-z(]|isfield\s*\(\s*{last}\b", code)
    is_struct = len(inputs) > 1 and (last.lower() in _STRUCT_NAMES or has_fields)
    counts_inputs = re.search(r"\b(nargin|exist|arguments)\b", code) or "=" in found["inputs"]
    return _Header(found["name"], inputs, last if is_struct else None, bool(counts_inputs))


def _read_code(folder: Path) -> tuple[tuple[str, bytes], ...]:
    files, size = [], 0
    for path in _code_files(folder, set()):
        files.append((path.relative_to(folder).as_posix(), content := path.read_bytes()))
        if (size := size + len(content)) > _MOST_CODE_BYTES:
            raise InputError(f"{folder} holds too much code; give the program a folder of its own")
    return tuple(files)


def _code_files(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """The code at any depth, in order of name. Links are followed, but to no folder twice."""
    seen.add(folder.resolve())
    with suppress(PermissionError):
        for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
            if entry.name.startswith("."):
                continue
            if entry.is_dir() and Path(entry).resolve() not in seen:
                yield from _code_files(Path(entry), seen)
            elif _CODE.fullmatch(entry.name) and entry.is_file():
                yield Path(entry)


def _is_on_path(folder: PurePosixPath) -> bool:
    """As for `genpath`: private, class and package folders are found through their parent."""
    return not any(part == "private" or part[0] in "@+" for part in folder.parts)


def _path_folders(files: tuple[tuple[str, bytes], ...]) -> list[PurePosixPath]:
    """The folders for the interpreter's path, the program's own first."""
    folders = {folder for name, _ in files for folder in PurePosixPath(name).parents}
    return sorted(filter(_is_on_path, folders))


def _warn_of_duplicates(files: tuple[tuple[str, bytes], ...]) -> None:
    """Programs of this field have different helpers of one name, such as prox_tnn.m."""
    versions: dict[str, set[bytes]] = {}
    for name, content in files:
        if _is_on_path((path := PurePosixPath(name)).parent) and path.name != "Contents.m":
            versions.setdefault(path.name, set()).add(content)
    if names := [name for name, contents in versions.items() if len(contents) > 1]:
        warnings.warn(
            f"several folders of a MATLAB program have their own {some(names)}, and the first on "
            "the path is used; keep each program, with its wrapper, in a folder of its own",
            stacklevel=1,
        )


# The interpreter


def _choose_interpreter() -> str:
    if chosen := os.environ.get(_CHOICE):
        found = _find(chosen)
        return found if Path(chosen).name != chosen else chosen
    for name in filter(shutil.which, _INTERPRETERS):
        return name
    raise InputError(
        "a .m file needs Octave or MATLAB, but neither octave nor matlab is on the PATH; "
        f"install one, or set {_CHOICE} to its path"
    )


def _find(interpreter: str) -> str:
    if (found := shutil.which(interpreter)) is None:
        raise InputError(
            f"there is no program {interpreter} on this machine; install it, "
            f"or set {_CHOICE} to octave, matlab or the path of one"
        )
    return str(Path(found).absolute())


@cache
def _scratch() -> str:
    folder = mkdtemp(prefix="tnrec-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _wait_or_kill(process: subprocess.Popen[bytes], exchange: Path) -> None:
    """Wait for the interpreter, and kill it if this process is interrupted or dies."""
    command = [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(process.pid), str(exchange)]
    try:
        with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as watchdog:
            try:
                process.wait()
            finally:
                watchdog.kill()
    finally:
        if process.poll() is None:
            root = psutil.Process(process.pid)
            for each in [root, *root.children(recursive=True)]:
                with suppress(psutil.Error):
                    each.kill()
            process.wait()


def _matlab_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """MATLAB's arrays have two axes at least, and no further ones of length 1 at the end."""
    while len(shape) > 2 and shape[-1] == 1:
        shape = shape[:-1]
    return (*shape, 1) if len(shape) == 1 else shape


def _encoded(value: Any) -> Any:
    """A value for `savemat`. Numbers become doubles, and other lists cell arrays."""
    if isinstance(value, str):  # after one spare byte, so that empty text keeps its type
        return np.frombuffer(b" " + value.encode(errors="surrogateescape"), np.uint8)
    if isinstance(value, Mapping):
        return {name: _encoded(each) for name, each in value.items()}
    if value is None:
        return np.empty((0, 0))
    if isinstance(value, list | tuple) and not _holds_numbers(value):
        cells = np.empty(len(value), object)
        for index, each in enumerate(value):
            cells[index] = _encoded(each)
        return cells
    if (array := np.asarray(value)).dtype.kind not in "biufc":
        raise InputError(f"an option of type {type(value).__name__} cannot be given to a .m file")
    return array.astype(float) if array.dtype.kind in "iuf" else array


def _holds_numbers(values: Any) -> bool:
    """Whether nested lists make a vector or a matrix."""
    if all(isinstance(each, list | tuple) for each in values):
        return len({*map(len, values)}) <= 1 and all(map(_holds_numbers, values))
    return all(isinstance(each, int | float | np.number) for each in values)


def _describe_failure(answer: dict[str, Array], root: Path) -> str:
    """The message, with the innermost line in the program's own files."""
    message = " ".join(answer["message"].tobytes().decode(errors="replace").split())
    message = message.replace(f"{root}{os.sep}", "")
    for file, line in zip(answer["files"].flat, answer["lines"].flat, strict=True):
        path = Path(os.fsdecode(file.tobytes()))
        if path.is_relative_to(root) and path.name != _DRIVER.name and line > 0:
            return f"{message} ({path.relative_to(root).as_posix()}, line {int(line)})"
    return message
