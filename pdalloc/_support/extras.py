"""Optional dependencies."""

from importlib.util import find_spec


def require_extra(extra: str, *modules: str) -> None:
    """Say what to install if any of an extra's modules is absent."""
    if absent := [name for name in modules if find_spec(name) is None]:
        raise ImportError(f"This needs pdalloc's {extra!r} extra: pip install {' '.join(absent)}")
