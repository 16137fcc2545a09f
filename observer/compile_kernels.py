"""Fill Numba's cache with all of the observer's kernels, so that no later process waits."""

import importlib
import pkgutil

import hushnet_observer
from hushnet_observer.numerics.jit import Entry, cache_directory


def main() -> None:
    modules = pkgutil.walk_packages(hushnet_observer.__path__, "hushnet_observer.")
    addresses = {
        value.address
        for module in modules
        for value in vars(importlib.import_module(module.name)).values()
        if isinstance(value, Entry)
    }
    print(f"{len(addresses)} kernels are compiled in {cache_directory()}")


if __name__ == "__main__":
    main()
