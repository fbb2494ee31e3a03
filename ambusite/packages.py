"""Finding ambusite's own packages when a user's files have their names.

`sim`, `metamodel`, `optimize` and `validation` are likely names for a researcher's own modules,
and Python looks beside the script first. When any of them is taken, ours are loaded as
`ambusite._sim` and so on, and only our own import statements are pointed at them. The user's
modules are never imported or replaced. When no name is taken, imports work as usual.
"""

import builtins
import sys
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

VERSION = "0.2.0"
ROOT = Path(__file__).parent.parent
LOWER_PACKAGES = ("validation", "optimize", "metamodel", "sim")

_PRIVATE = {f"ambusite._{name}": ROOT / name / "__init__.py" for name in LOWER_PACKAGES}


def _is_taken(name: str) -> bool:
    """Whether importing this name would give something other than our package."""
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        origin = getattr(find_spec(name), "origin", None)
    return not origin or Path(origin).resolve().parent != (ROOT / name).resolve()


def _import_ours(
    name: str,
    globals: Mapping[str, object] | None = None,
    locals: Mapping[str, object] | None = None,
    fromlist: Sequence[str] | None = (),
    level: int = 0,
) -> ModuleType:
    """`__import__` for our own modules, which always write `from sim.errors import ...`."""
    if fromlist and not level and name.partition(".")[0] in LOWER_PACKAGES:
        name = f"ambusite._{name}"
    return builtins.__import__(name, globals, locals, fromlist, level)


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import_ours}
        super().exec_module(module)


class _Finder:
    """Finds the modules whose names start with `prefixes`, and redirects their imports."""

    def __init__(self, *prefixes: str) -> None:
        self.prefixes = prefixes

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(self.prefixes):
            return None
        if name in _PRIVATE:
            spec = spec_from_file_location(name, _PRIVATE[name])
        else:
            spec = PathFinder.find_spec(name, path)
        if spec and spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.origin)
        return spec


def keep_apart() -> str:
    """Keep our packages apart from any of the user's, and give the prefix that their names get.

    The private names can always be imported, so that a cluster's workers can unpickle them.
    """
    taken = any(map(_is_taken, LOWER_PACKAGES))
    sys.meta_path.insert(0, _Finder("ambusite.") if taken else _Finder(*_PRIVATE))
    return "ambusite._" * taken
