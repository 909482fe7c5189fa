"""spark-submit jobs/export.py ARGUMENTS, with the arguments of `fairot export`."""

import sys

from fairot_spark.cli import main

if __name__ == "__main__":
    sys.exit(main(["export", *sys.argv[1:]]))
