"""A hash of a user's method, by which a store knows its blocks again.

It must change with whatever could change a result, and stay the same in a new process. A pickle
fails at the second: it has file names, line numbers, sets in any order and random class ids.
"""

import copyreg
import csv
import hashlib
import inspect
import re
import site
import sys
import sysconfig
import uuid
from contextlib import suppress
from functools import cache, cached_property
from importlib.metadata import distributions, packages_distributions, version
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

CACHED: Any = type(cache(len))
_PLAIN = (str, int, float, complex, type(None), type(...), range, slice)
_INSTALLED = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
# Of a class: where it came from, and what Python and pydantic work out from the rest.
_INCIDENTAL = re.compile(
    r"_abc_impl|__(doc|dict|weakref|slotnames|module|firstlineno|annotations|signature|"
    r"dataclass_\w+|pydantic_(?!fields__)\w+)__"
)


class CodeHash:
    """Follows the code and data that `value` reaches, as far as installed packages' versions."""

    def __init__(self, value: object) -> None:
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, object]] = {}
        self.loose_modules: set[ModuleType] = set()  # those that are not installed
        self.obstacles: list[str] = []  # why the hash is a new one each time, if it is
        self._add(value)
        self.digest = self._hash.hexdigest()[:16]

    def _add(self, value: Any) -> None:
        if isinstance(value, bytes):
            self._hash.update(b"%d:%b" % (len(value), value))
        elif type(value) in (*_PLAIN, bool):
            self._hash.update(f"{value!r},".encode(errors="replace"))
        elif type(value) in (tuple, list):
            self._add(f"{type(value).__name__}{len(value)}")
            for item in value:
                self._add(item)
        elif id(value) in self._seen:
            self._add(f"again {self._seen[id(value)][0]}")
        else:
            self._seen[id(value)] = len(self._seen), value  # kept, so that no id is used twice
            try:
                self._add(self._parts(value))
            except Exception as error:
                self.obstacles.append(str(error))
                self._hash.update(uuid.uuid4().bytes)

    def _parts(self, value: Any) -> Any:
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, ModuleType):
            if release := self._release(value.__name__):
                return value.__name__, release
            return [(key, item) for key, item in vars(value).items() if not key.startswith("__")]
        if isinstance(value, FunctionType):
            return self._of_function(value)
        if isinstance(value, type):
            if (
                release := self._release(value.__module__)
            ) and "<locals>" not in value.__qualname__:
                return value.__qualname__, release
            attributes = sorted(
                pair for pair in vars(value).items() if not _INCIDENTAL.fullmatch(pair[0])
            )
            return value.__name__, value.__bases__, attributes
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, cached_property):
            return value.func
        return self._of_object(value)

    def _of_object(self, value: Any) -> Any:
        home = type(value).__module__
        is_compiled = home.startswith("numba.") and hasattr(value, "__wrapped__")
        if is_compiled or isinstance(value, (CACHED, staticmethod, classmethod)):
            return type(value), value.__wrapped__
        if inspect.isgetsetdescriptor(value) or inspect.ismemberdescriptor(value):
            return value.__name__
        if callable(value) and (release := self._release(home)):  # such as scipy.stats.norm
            held = getattr(sys.modules.get(home), "__dict__", {})
            if names := [name for name, candidate in held.items() if candidate is value]:
                return home, names[0], release
        if reduce := copyreg.dispatch_table.get(type(value)):
            return reduce(value)
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return type(value), reduced, self._release(getattr(value, "__module__", None) or "")
        return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]

    def _of_function(self, function: FunctionType) -> Any:
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # it is empty
                cells.append(cell.cell_contents)
        if release := self._release(function.__globals__.get("__name__", "")):
            return function.__qualname__, release, cells
        used = function.__globals__
        reached = [(name, used[name]) for name in _names(function.__code__) if name in used]
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, defaults, cells, reached, vars(function)

    def _release(self, name: str) -> str:
        """What stands for the code of an installed module; "" for any other."""
        module, top = sys.modules.get(name), name.partition(".")[0]
        if module is None or top == "__main__":
            return ""
        file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", [])), "")
        if not file:  # built in, or made by compiled code
            return "python"
        if top == "mortgrid" or _is_installed(Path(file)):
            return _release_of(top)
        if not file.endswith(".py") and Path(file).is_file():  # compiled in place
            return hashlib.sha256(Path(file).read_bytes()).hexdigest()
        self.loose_modules.add(module)
        return ""


def _is_installed(file: Path) -> bool:
    """Tell whether an installer put a module's file there, even in a folder on PYTHONPATH.

    An installer lists the files of a package, and a package being developed has no such list.
    """
    if any(file.is_relative_to(folder) for folder in _INSTALLED):
        return True
    folders = [
        folder for entry in sys.path if file.is_relative_to(folder := Path(entry).absolute())
    ]
    return any(
        folder.name in ("site-packages", "dist-packages")
        or file.relative_to(folder).as_posix() in _recorded_in(folder)
        for folder in folders
    )


@cache
def _recorded_in(folder: Path) -> set[str]:
    """Return the files that installers have put in a folder, and the folders that these lie in."""
    records = (package.read_text("RECORD") or "" for package in distributions(path=[str(folder)]))
    files = {row[0] for record in records for row in csv.reader(record.splitlines()) if row}
    return files | {file.rpartition("/")[0] for file in files}


def _names(code: CodeType) -> list[str]:
    inner = (
        name for const in code.co_consts if isinstance(const, CodeType) for name in _names(const)
    )
    return sorted({*code.co_names, *inner})


@cache
def _release_of(package: str) -> str:
    if package in sys.stdlib_module_names:
        return "python"
    known = getattr(sys.modules[package], "__version__", None)
    versions = [known] if known else map(version, packages_distributions().get(package, ()))
    return " ".join([package, *map(str, versions)])
