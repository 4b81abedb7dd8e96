import sys

from streamgauge.pipelines._flex import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
