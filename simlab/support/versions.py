"""The versions that results record."""

from functools import cache
from importlib.metadata import PackageNotFoundError, packages_distributions, version

__version__ = "0.3.0"


@cache
def package_versions(engine: str = "pybullet") -> dict[str, str]:
    """By distribution, though another may provide the module: a fork of PyBullet, conda's Pinocchio."""
    found = {"simlab": __version__}
    for name in ("numpy", "scipy", "numba", engine, "pin"):
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            others = packages_distributions().get("pinocchio" if name == "pin" else name)
            found[name] = f"{version(others[0])} ({others[0]})" if others else "unknown"
    return found
