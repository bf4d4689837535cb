import sys

from tests.brute_force.runner import main

if __name__ == "__main__":
    sys.exit(main())
