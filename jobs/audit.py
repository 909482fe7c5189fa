"""spark-submit jobs/audit.py ARGUMENTS, with the arguments of `fairot audit`."""

import sys

from fairot_spark.cli import main

if __name__ == "__main__":
    sys.exit(main(["audit", *sys.argv[1:]]))
