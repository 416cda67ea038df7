"""Makes a plain `import strawberryfields` work on current SciPy and setuptools. Nothing is imported until then."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_NAME = "strawberryfields"


def install() -> None:
    if _NAME not in sys.modules:
        _forget_failed_import()
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Any = None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name != _NAME:
            return None
        # Those before this one have had their turn.
        later = sys.meta_path[sys.meta_path.index(_Finder) + 1 :]
        specs = (finder.find_spec(name, path, target) for finder in later if hasattr(finder, "find_spec"))
        spec = next(filter(None, specs), None)
        if spec is not None and spec.loader is not None:
            spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    """Stands in for the package's own loader until the package runs."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        try:
            with warnings.catch_warnings(), _lent_names():
                warnings.simplefilter("ignore")
                self._loader.exec_module(module)
        except BaseException:
            _forget_failed_import()
            raise


def _forget_failed_import() -> None:
    """A failed import leaves submodules behind, which the next one would not attach to the package."""
    for name in [name for name in sys.modules if name.startswith(f"{_NAME}.")]:
        del sys.modules[name]


@contextmanager
def _lent_names() -> Iterator[None]:
    """`scipy.integrate.simps` and `pkg_resources`, which Strawberry Fields 0.23 imports."""
    import importlib.resources

    import scipy.integrate

    lend_simps, lend_resources = not hasattr(scipy.integrate, "simps"), "pkg_resources" not in sys.modules
    if lend_simps:
        vars(scipy.integrate)["simps"] = lambda y, x=None, **options: scipy.integrate.simpson(y, x=x, **options)
    if lend_resources:
        resources: Any = ModuleType("pkg_resources")
        resources.resource_filename = lambda package, name: str(importlib.resources.files(package) / name)
        sys.modules["pkg_resources"] = resources
    try:
        yield
    finally:
        if lend_simps:
            del vars(scipy.integrate)["simps"]
        if lend_resources:
            del sys.modules["pkg_resources"]
