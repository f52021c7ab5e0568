"""The same as `stacnn train`."""

import sys

from stacnn.cli.collector import collect_rarely
from stacnn.cli.train import train

if __name__ == "__main__":
    collect_rarely()
    train(sys.argv[1:])
