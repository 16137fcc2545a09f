import atexit
import gc
import sys


def main() -> None:
    # Imports make many objects and no garbage, and at exit the system frees memory faster.
    gc.set_threshold(20_000, 2, 2)
    atexit.register(gc.freeze)
    try:
        from hushnet import cli
    except ModuleNotFoundError as error:
        sys.exit(
            f"hushnet: {error.name} is not installed. An install with --no-deps runs only "
            "hushnet-sensor; install again without it for this command"
        )
    cli.main()


if __name__ == "__main__":
    main()
