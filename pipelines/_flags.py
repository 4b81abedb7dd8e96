"""The flags that commands share. Nothing heavy is imported here, so that --help is quick."""

import argparse
import codecs
import re
import zoneinfo
from typing import Any

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_BYTES = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30}
_TIME_FORMS = ("s", "ms", "us", "ns", "excel", "day-first", "month-first")


def duration(text: str) -> float:
    """Seconds, from such as 90s, 5m or 1h30m."""
    amount = r"(\d+(?:\.\d+)?)(ms|[smhdw])"
    if text == "0":
        return 0.0
    if not re.fullmatch(f"(?:{amount})+", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a duration, such as 30s, 5m, 1h or 1d")
    return sum(float(size) * _SECONDS[unit] for size, unit in re.findall(amount, text))


def size(text: str) -> int:
    """Bytes, from such as 65536, 64KiB or 2M. Every unit is a power of 1024."""
    if not (parts := re.fullmatch(r"(\d+) ?(?:([kmg])i?)?b?", text.lower())):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size, such as 64KiB or 2MiB")
    return int(parts[1]) * _BYTES[parts[2] or ""]


def count(text: str) -> int:
    """A whole number that is not negative."""
    if not re.fullmatch(r"\d+(_\d+)*", text, re.ASCII):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def columns(text: str) -> tuple[str, ...]:
    """Names split by commas. A name's own comma is written with a backslash before it."""
    names = tuple(name.replace("\\,", ",") for name in re.split(r"(?<!\\),", text))
    if not all(names):
        raise argparse.ArgumentTypeError(f"{text!r} has an empty column name")
    return names


def _share(text: str) -> float:
    try:
        share = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        share = -1
    if not 0 <= share <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share, such as 0.01 or 1%")
    return share


def _delimiter(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(text) != 1 or not text.isascii() or text in '"\r\n\0':
        raise argparse.ArgumentTypeError(f"{text!r} is not one ASCII character, tab or space")
    return text


def _encoding(text: str) -> str:
    try:
        "".encode(text)
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is not an encoding, such as cp1252") from None
    return codecs.lookup(text).name


def _time_form(text: str) -> str:
    if text not in _TIME_FORMS and "%" not in text:
        forms = ", ".join(_TIME_FORMS)
        raise argparse.ArgumentTypeError(f"{text!r} is none of {forms}, or a strptime pattern")
    if "%" in text and not re.search("%[YyG]", text):
        raise argparse.ArgumentTypeError(f"{text!r} has no year")
    return text


def _zone(text: str) -> str:
    try:
        if not re.fullmatch(r"[+-]([01]\d|2[0-3]):[0-5]\d", text):
            if text == "localtime":
                raise ValueError
            zoneinfo.ZoneInfo(text)
    except (ValueError, KeyError, OSError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a zone, such as Europe/Paris or +01:00"
        ) from None
    return text


def _table_file(text: str) -> str:
    if not text.endswith((".csv", ".parquet")):
        raise argparse.ArgumentTypeError(f"{text!r} must end in .csv or .parquet")
    return text


def add_statistics(parser: Any) -> None:
    parser.add_argument(
        "--stat",
        action="append",
        metavar="NAME",
        help="a statistic; may be repeated: distinct, l1, l2, entropy (the default four), lp:P, "
        "moment:P, top:K, ksupport:K, box:A:B:C, orlicz:huber, rarity:COUNT",
    )
    parser.add_argument("--top", type=count, default=10, metavar="N", help="items to list (10)")


def add_printing(parser: Any) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")
    parser.add_argument(
        "--save",
        type=_table_file,
        metavar="FILE",
        help="also write the results to a .csv or .parquet",
    )


def add_selection(parser: Any) -> None:
    add = parser.add_argument
    add("archive", nargs="+", metavar="ARCHIVE", help="a folder that --output wrote")
    add("--key", action="append", help="only this key; may be repeated")
    add("--from", dest="start", metavar="TIME", help="such as 2026-01-31T09:00 (UTC)")
    add("--to", dest="end", metavar="TIME", help="the range's end, which is not part of it")


def add_job(parser: argparse.ArgumentParser) -> None:
    """The input, key, window and output flags of every job. Beam's options pass through."""
    from streamgauge.pipelines._windowing import add_window_flags

    parser.set_defaults(beam=[])
    parser.epilog = "Beam's pipeline options, such as --direct_num_workers=4, pass through."
    parser.add_argument(
        "input",
        nargs="+",
        metavar="INPUT",
        help="a file, folder, glob, - or kafka://host:port/topic",
    )
    parser.add_argument(
        "--key", type=columns, default=(), metavar="COL[,COL]", help="what names a stream"
    )
    parser.add_argument("--time", metavar="COL", help="the event's time")
    parser.add_argument("--seed", type=count, default=0, help="only sketches of one seed merge (0)")
    add_window_flags(parser.add_argument_group("windows"))

    group = parser.add_argument_group("output")
    group.add_argument(
        "--output", metavar="DIR", help="keep the sketches and results as an archive"
    )
    group.add_argument("--overwrite", action="store_true", help="replace an archive that is there")
    add_printing(group)

    add = parser.add_argument_group("reading, where a file does not show its form").add_argument
    add("--format", choices=("csv", "json", "log", "lines"), help="of text files")
    add("--encoding", type=_encoding, metavar="NAME", help="such as cp1252 (UTF-8)")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="such as ';' or tab")
    add("--no-header", action="store_true", help="columns are called 1, 2, 3, …")
    add("--no-quotes", action="store_true", help="quote marks are ordinary text")
    add("--decimal", choices=("point", "comma"), help="the decimal mark")
    add(
        "--time-format",
        type=_time_form,
        metavar="FORM",
        help=f"{', '.join(_TIME_FORMS)}, or a strptime pattern",
    )
    add("--timezone", type=_zone, metavar="ZONE", help="of times that have none (UTC)")
    add("--max-bad", type=_share, metavar="SHARE", help="fail past this share of bad rows (5%%)")

    add = parser.add_argument_group("runners and live input").add_argument
    add(
        "--runner", default="FnApiRunner", help="such as FlinkRunner (FnApiRunner, in this process)"
    )
    add("--watch", action="store_true", help="keep reading new files that match INPUT")
    add(
        "--disorder",
        type=duration,
        default=5.0,
        metavar="TIME",
        help="how long to wait for records out of order (5s)",
    )
    add(
        "--allowed-lateness",
        type=duration,
        default=0.0,
        metavar="TIME",
        help="how long a closed window takes late events (0)",
    )
    add(
        "--idle",
        type=duration,
        metavar="TIME",
        help="the silence after which time moves on; 0 is never (1m, or with --watch 0)",
    )
    add("--resume", action="store_true", help="go on writing to the live archive in --output")
    add("--kafka-config", metavar="FILE", help="client settings, one name=value a line")
    add("--avro-schema", metavar="FILE", help="the schema of Kafka's records, if not JSON")
    add("--publish", metavar="URL", help="also send results to kafka://host:port/topic")
