"""The same as `covidnet train`."""

import sys

from covidnet.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
