import sys


def main() -> None:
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
