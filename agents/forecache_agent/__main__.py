"""The agent's entry point. It checks for Linux first, since the other modules need it to load."""

import sys

from forecache_runtime.platform import why_not_here


def main() -> None:
    if cause := why_not_here("forecache-agent"):
        print(cause, file=sys.stderr)
        sys.exit(2)
    from forecache_agent import cli

    cli.main()


if __name__ == "__main__":
    main()
