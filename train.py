"""The same as `stacnn train`."""

import sys

from stacnn.cli.train import train

if __name__ == "__main__":
    train(sys.argv[1:])
