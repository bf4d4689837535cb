"""Optional dependencies."""

from importlib.util import find_spec


def require_extra(extra: str, *modules: str) -> None:
    """Say which extra to install if any of its modules is absent."""
    if absent := [name for name in modules if find_spec(name) is None]:
        raise ImportError(f'This needs {" and ".join(absent)}: pip install "pdalloc[{extra}]"')
