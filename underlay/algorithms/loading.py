"""Finds the class that an algorithm's name stands for, and carries a user's code to other processes.

Loading runs that code, so only what updates a link loads it. A result, the head and the monitor hold a name.
"""

import ast
import functools
import hashlib
import importlib
import inspect
import pickle
import site
import sys
import sysconfig
import tempfile
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from types import ModuleType
from typing import get_args

from underlay.algorithms.best_response import BestResponse
from underlay.algorithms.max_sinr import MaxSinr
from underlay.algorithms.waterfilling import Waterfilling
from underlay.algorithms.wmmse import Wmmse
from underlay.errors import InputError
from underlay.link.algorithm import Algorithm
from underlay.problem.options import DEFAULT_ALGORITHM, Options
from underlay.problem.schedules import ScheduleName

ALGORITHMS: dict[str, type[Algorithm]] = {
    DEFAULT_ALGORITHM: BestResponse,
    "wmmse": Wmmse,
    "waterfilling": Waterfilling,
    "max-sinr": MaxSinr,
}
PICKLE_FILE = f"class.{sys.implementation.cache_tag}.pickle"  # bytecode is for one version of Python
OWN_PACKAGES = ("underlay", "protocol", "agents", "launcher")

_classes: dict[bytes, type] = {}  # by their pickles


class Packed(str):
    """An algorithm's name, which takes the code along when it is pickled. files: by their relative paths."""

    files: Mapping[str, bytes]

    def write(self, folder: Path) -> None:
        """Write the files, for `load_algorithm` to find in this folder."""
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)


def load_algorithm(given: str | type, folder: Path | None = None) -> type[Algorithm]:
    """Return the class for NAME, FILE.py:CLASS or MODULE:CLASS, or check a class.

    folder: where `Packed.write` has put the code, in place of where the name says.
    """
    if not isinstance(given, str):
        return _checked(given, given.__name__)
    if given in ALGORITHMS:
        return ALGORITHMS[given]
    if isinstance(given, Packed) and given.files and not folder:
        folder = Path(_unpacked(given, tuple(given.files.items())).name)
    if folder and (pickled := next(folder.glob("class.*.pickle"), None)):
        return _checked(_unpickled(pickled, given), given)
    where, name = _parts(given)
    if where.endswith(".py"):
        module = _run_file(folder / PureWindowsPath(where).name if folder else Path(where).expanduser())
    else:
        module = _import(where, folder or Path.cwd())
    try:
        return _checked(functools.reduce(getattr, name.split("."), module), given)
    except AttributeError:
        found = [key for key, each in vars(module).items() if _is_algorithm(each) and each is not Algorithm]
        cure = f"Use {where}:{f' or {where}:'.join(found)}." if found else "It defines no underlay.Algorithm."
        raise InputError(
            f"{where} has no class {name!r}. {cure}" if name else f"Name a class. {cure}"
        ) from None


def portable(options: Options) -> Options:
    """Return the options in a form that works in any process or on any machine that they are pickled to.

    The algorithm is checked, and becomes a string: a built-in's name, or a `Packed`.
    """
    given, kind = options.algorithm, load_algorithm(options.algorithm)
    if built_in := next((name for name, each in ALGORITHMS.items() if each is kind), None):
        return replace(options, algorithm=built_in)
    if isinstance(given, Packed):
        return options
    packed = Packed(options.algorithm_name)
    packed.files = _sources_of(given) if isinstance(given, str) else {PICKLE_FILE: _pickled(kind)}
    return replace(options, algorithm=packed)


def _parts(given: str) -> tuple[str, str]:
    where, _, name = (given, "", "") if given.endswith(".py") else given.rpartition(":")
    if not (where.endswith(".py") or all(part.isidentifier() for part in where.split("."))):
        known = ", ".join(ALGORITHMS)
        raise InputError(f"algorithm is {given!r}. Use {known}, FILE.py:CLASS or MODULE:CLASS.")
    return where, name


def _is_algorithm(found: object) -> bool:
    return isinstance(found, type) and issubclass(found, Algorithm)


def _checked(kind: object, name: str) -> type[Algorithm]:
    if not (isinstance(kind, type) and issubclass(kind, Algorithm)):
        raise InputError(f"{name} is not an algorithm. Make it a subclass of underlay.Algorithm.")
    if inspect.isabstract(kind):
        raise InputError(f"{name} lacks the method {min(kind.__abstractmethods__)}(self, link). Define it.")
    if kind.schedule not in get_args(ScheduleName):
        raise InputError(f"{name}.schedule is {kind.schedule!r}. Use {' or '.join(get_args(ScheduleName))}.")
    if not (isinstance(kind.timeout_s, int | float) and kind.timeout_s > 0):
        raise InputError(f"{name}.timeout_s is {kind.timeout_s!r}. Use positive seconds, or math.inf.")
    return kind


def _run_file(path: Path) -> ModuleType:
    """Run a file as a module, once for each text that it has had."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the algorithm as FILE.py:CLASS.") from None
    path = path.resolve()
    name = f"{path.stem.replace('.', '_')}_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            with _importing(path.name, path.parent):
                exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _import(name: str, folder: Path) -> ModuleType:
    with _importing(name, folder):
        return importlib.import_module(name)


@contextmanager
def _importing(name: str, folder: Path) -> Iterator[None]:
    """Let the code import what lies beside it, and turn its failure into an error with its own lines."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # last, so that nothing there can stand in for a library
        importlib.invalidate_caches()
    try:
        yield
    except (Exception, SystemExit) as error:
        machinery = __file__, importlib.__file__, "<frozen "
        frames = [
            each for each in traceback.extract_tb(error.__traceback__) if not each[0].startswith(machinery)
        ]
        lines = "".join([*traceback.format_list(frames), *traceback.format_exception_only(error)])
        cure = "Install what is missing, or correct the name." * isinstance(error, ModuleNotFoundError)
        raise InputError(f"{name} cannot be loaded:\n{lines}{cure}".rstrip()) from None


def _sources_of(given: str) -> dict[str, bytes]:
    """Return the named file or module, and what it imports from beside itself. An installed one stays."""
    where, _ = _parts(given)
    if where.endswith(".py"):
        path = Path(where).expanduser().absolute()
        root, waiting = path.resolve().parent, _imports_of(path)
        sources = {path.name: path.read_bytes()}
    elif _is_installed(module := sys.modules[where]):
        return {}
    else:
        path = Path(inspect.getfile(module)).resolve()
        root = path.parents[where.count(".") + (path.stem == "__init__")]
        sources, waiting = {}, [where.partition(".")[0]]
    while waiting:
        name = waiting.pop()
        for path in (*root.glob(f"{name}.py"), *root.glob(f"{name}/**/*.py")):
            if name not in OWN_PACKAGES and (key := path.relative_to(root).as_posix()) not in sources:
                sources[key] = path.read_bytes()
                waiting += _imports_of(path)
    return sources


def _imports_of(path: Path) -> list[str]:
    """Return the top-level modules and packages that a file imports, anywhere in it."""
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except SyntaxError:  # in a file of a package that the algorithm does not use
        return []
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    return [name.partition(".")[0] for name in names]


def _is_installed(module: ModuleType) -> bool:
    libraries = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()
    path = vars(module).get("__file__")
    own = module.__name__.partition(".")[0] in OWN_PACKAGES
    return own or not (isinstance(path, str) and path.endswith(".py")) or path.startswith(libraries)


def _pickled(kind: type) -> bytes:
    """Return a class with all that it uses of the user's own modules, which another process may not find."""
    import cloudpickle

    known = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType and module.__name__ == name and name not in known
        if not _is_installed(module)
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickled: bytes = cloudpickle.dumps(kind)
    except Exception as error:
        raise InputError(
            f"{kind.__name__} cannot be sent to another process: {error}. "
            "Make that object in `__init__`, or give the algorithm as FILE.py:CLASS."
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    _classes[pickled] = kind  # unpickling it here would cut the class off from its module's variables
    return pickled


def _unpickled(path: Path, name: str) -> object:
    if path.name != PICKLE_FILE:
        raise InputError(
            f"{name} was packed by {path.suffixes[0][1:]}, and this is {sys.implementation.cache_tag}. "
            "Use one version of Python, or give the algorithm as FILE.py:CLASS."
        )
    if (pickled := path.read_bytes()) not in _classes:
        with _importing(name, path.parent):
            _classes[pickled] = pickle.loads(pickled)
    return _classes[pickled]


@functools.cache
def _unpacked(packed: Packed, files: object) -> "tempfile.TemporaryDirectory[str]":
    """Return a folder with the code, which lasts as long as this process. `files` tells versions apart."""
    folder = tempfile.TemporaryDirectory(prefix="underlay-algorithm-")
    packed.write(Path(folder.name))
    return folder
