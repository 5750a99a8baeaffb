"""The versions of simlab and its numerical libraries, which every result records."""

from functools import cache
from importlib.metadata import PackageNotFoundError, packages_distributions, version

__version__ = "0.4.0"


@cache
def package_versions(engine: str = "pybullet") -> dict[str, str]:
    """Return the versions of simlab and of the libraries that affect its results.

    If another distribution provides a module, as a fork of PyBullet or conda's Pinocchio does, the
    version is followed by that distribution's name.
    """
    versions = {"simlab": __version__}
    for name in ("numpy", "scipy", "numba", engine, "pin"):
        try:
            versions[name] = version(name)
        except PackageNotFoundError:
            providers = packages_distributions().get("pinocchio" if name == "pin" else name)
            versions[name] = f"{version(providers[0])} ({providers[0]})" if providers else "unknown"
    return versions
