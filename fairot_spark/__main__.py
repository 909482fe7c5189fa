import sys

from fairot_spark.cli import main

sys.exit(main())
