"""A user's file may import the modules beside it, even if another folder has their names."""

import builtins
import hashlib
import pkgutil
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any


def open_folder(folder: Path, module: ModuleType) -> None:
    """Let the module, which has yet to run, import its neighbours.

    They keep their plain names if those are free, and are then the modules that a script gets.
    """
    package = f"neighbours_{hashlib.sha256(bytes(folder)).hexdigest()[:12]}"
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    homes = {each.name: _home(each.name) for each in pkgutil.iter_modules([str(folder)])}
    own = {name for name, home in homes.items() if home and not home.name.endswith("-packages")}
    if any(homes[name] != folder.resolve() for name in own):
        if package not in sys.modules:
            sys.modules[package] = ModuleType(package)
            sys.modules[package].__path__ = [str(folder)]
            sys.meta_path.insert(0, _Apart(package))
        apart = next(x for x in sys.meta_path if isinstance(x, _Apart) and x.package == package)
        apart.names |= own
        vars(module)["__builtins__"] = apart.builtins


class _Apart:
    """Imports a folder's modules within a package of their own, under any import statement."""

    def __init__(self, package: str) -> None:
        self.package, self.names = package, set[str]()
        self.builtins = vars(builtins) | {"__import__": self._import}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith(f"{self.package}.") else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path, self.builtins)
        return spec

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        if level or (top := name.partition(".")[0]) not in self.names:
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self.package}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self.package}.{top}"]


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, own_builtins: dict[str, Any]) -> None:
        super().__init__(name, path)
        self._builtins = own_builtins

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._builtins
        super().exec_module(module)


def _home(name: str) -> Path | None:
    """The folder from which a plain import takes this name; None for Python's own modules."""
    if name in sys.stdlib_module_names or name in ("__main__", "dualcast"):
        return None
    specs = (finder.find_spec(name, None) for finder in sys.meta_path)
    spec = getattr(sys.modules.get(name), "__spec__", None) or next(filter(None, specs), None)
    if not (spec and spec.origin):
        return None
    return Path(spec.origin).parents[bool(spec.submodule_search_locations)].resolve()
