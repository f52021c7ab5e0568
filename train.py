"""The same as `stacnn train`."""

import sys

from stacnn.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
