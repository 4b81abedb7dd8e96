from streamgauge.pipelines._cli import run

run()
