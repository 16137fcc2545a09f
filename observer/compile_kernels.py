"""Fill the cache with all of the observer's kernels, so that no later process waits."""

import importlib
import pkgutil

from hushnet_observer import kernels
from hushnet_observer.kernels.cache import cache_directory
from hushnet_observer.kernels.jit import Compiled


def main() -> None:
    modules = pkgutil.walk_packages(kernels.__path__, f"{kernels.__name__}.")
    addresses = {
        value.address
        for module in modules
        for value in vars(importlib.import_module(module.name)).values()
        if isinstance(value, Compiled)
    }
    print(f"{len(addresses)} kernels are compiled in {cache_directory()}")


if __name__ == "__main__":
    main()
