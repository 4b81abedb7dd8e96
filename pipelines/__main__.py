import sys

from streamgauge.pipelines._cli import main

sys.exit(main())
