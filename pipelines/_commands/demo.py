"""`streamgauge demo`."""

import argparse

SUMMARY = "run the real pipeline on synthetic traffic with a flood and a scan"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", metavar="DIR", help="keep the traffic, the archive and a report"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an archive that is there")


def run(arguments: argparse.Namespace) -> None:
    import io

    import pyarrow.parquet as pq

    from streamgauge.pipelines import _archive, _cli, _storage, _task, _traffic

    folder = arguments.output or _task.scratch(arguments)
    _archive.Run.begin(folder, {}, arguments.overwrite)  # refuses before anything is written
    stream, packets = io.BytesIO(), f"{folder}/traffic.parquet"
    pq.write_table(_traffic.traffic(), stream)
    _storage.write(packets, stream.getvalue())

    def call(*words: str, **extra: str) -> None:
        inner = _cli.parse(words)
        vars(inner).update(extra, cleanup=arguments.cleanup)
        inner.run(inner)

    flood, scan = (
        f"{m[0] // 60:02}:{m[0] % 60}" for m in (_traffic.FLOOD_MINUTES, _traffic.SCAN_MINUTES)
    )
    note = (
        f"Synthetic traffic. Planted: a flood of {_traffic.VICTIM} from {flood}, and a scan by "
        f"{_traffic.SCANNER} from {scan}, ten minutes each."
    )
    print(f"{note}\nThe flood lifts l2 and lowers entropy; the scan lifts the distinct count.\n")
    job = "--time time --item destination --window 5m --max-bytes 64KiB --overwrite"
    call("measure", packets, *job.split(), "--output", folder, note=note)
    if arguments.output:
        call("report", folder, "--output", f"{folder}/report.html")
