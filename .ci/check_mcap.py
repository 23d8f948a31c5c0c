"""Reads flight logs with the MCAP project's own Python reader, and fails if they are wrong.

Usage: check_mcap.py FOLDER, where FOLDER was written by `caravan demo --record FOLDER`.
Needs the packages mcap and jsonschema.
"""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jsonschema import Draft202012Validator
from jsonschema.exceptions import SchemaError, ValidationError
from mcap.exceptions import EndOfFile, McapError
from mcap.reader import make_reader
from mcap.records import Channel, Message, Schema
from mcap.stream_reader import StreamReader

MAGIC = b"\x89MCAP0\r\n"
BINARY_TOPICS = {"/core/snapshot", "/core/step", "/gps/raw"}
MAP_TOPICS = {"/position", "/peer/position", "/gps/fix"}
STORY_TOPICS = {"/run", "/placement", "/transfer", "/bundle", "/link", "/rate", "/beat"}
DEMO_TOPICS = BINARY_TOPICS | MAP_TOPICS | STORY_TOPICS | {"/battery", "/health"}
# What Foxglove's schema of that name requires.
LOCATION_FIX = {
    "timestamp",
    "frame_id",
    "latitude",
    "longitude",
    "altitude",
    "position_covariance",
    "position_covariance_type",
}


class WrongLogError(Exception):
    """A log is not as docs/flight-log.md says."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise WrongLogError(complaint)


def stream(
    path: Path, *, closed: bool
) -> Iterator[tuple[Schema | None, Channel, Message]]:
    """Yields the messages in the order written. A killed agent's file ends without warning."""
    schemas: dict[int, Schema] = {}
    channels: dict[int, Channel] = {}
    with path.open("rb") as file:
        try:
            for record in StreamReader(file, validate_crcs=True).records:
                if isinstance(record, Schema):
                    schemas[record.id] = record
                elif isinstance(record, Channel):
                    channels[record.id] = record
                elif isinstance(record, Message):
                    channel = channels[record.channel_id]
                    yield schemas.get(channel.schema_id), channel, record
        except EndOfFile:
            require(not closed, "it has a footer, yet ends inside a record")


def check_position(schema: Schema, fix: dict[str, Any], log_time: int) -> None:
    require(schema.name == "foxglove.LocationFix", f"a position is a {schema.name}")
    require(fix.keys() >= LOCATION_FIX, f"a position lacks {LOCATION_FIX - fix.keys()}")
    require(
        abs(fix["latitude"]) <= 90 and abs(fix["longitude"]) <= 180, f"{fix} is nowhere"
    )
    stamp = fix["timestamp"]["sec"] * 10**9 + fix["timestamp"]["nsec"]
    require(stamp == log_time, "a position's stamp is not its log time")


def check_file(path: Path) -> Counter[str]:
    """Returns how many messages each topic has."""
    closed = path.read_bytes()[len(MAGIC) :].endswith(MAGIC)
    counts: Counter[str] = Counter()
    validators: dict[int, Draft202012Validator] = {}
    last_time = 0
    for schema, channel, message in stream(path, closed=closed):
        topic = channel.topic
        require(message.sequence == counts[topic], f"{topic} skips a message")
        require(message.log_time >= last_time, f"time runs backwards on {topic}")
        counts[topic] += 1
        last_time = message.log_time
        if topic in BINARY_TOPICS:
            continue
        if schema is None or (schema.encoding, channel.message_encoding) != (
            "jsonschema",
            "json",
        ):
            raise WrongLogError(f"{topic} is not JSON with a schema")
        if schema.id not in validators:
            Draft202012Validator.check_schema(json.loads(schema.data))
            validators[schema.id] = Draft202012Validator(json.loads(schema.data))
        value = json.loads(message.data)
        validators[schema.id].validate(value)
        if topic in MAP_TOPICS:
            check_position(schema, value, message.log_time)
    require(
        list(counts)[:2] == ["/run", "/core/snapshot"], "it lacks its run and snapshot"
    )

    if closed:
        with path.open("rb") as file:
            messages = make_reader(file, validate_crcs=True).iter_messages()
            indexed = Counter(channel.topic for _, channel, _ in messages)
        require(indexed == counts, "reading by the index gives other messages")
    print(f"{path.name}: {counts.total()} messages{'' if closed else ', no footer'}")
    return counts


def main(folder: Path) -> str | None:
    """Returns what is wrong, if anything."""
    topics: set[str] = set()
    for path in sorted(folder.glob("*.mcap")):
        try:
            topics.update(check_file(path))
        except (
            WrongLogError,
            McapError,
            SchemaError,
            ValidationError,
            ValueError,
        ) as error:
            return f"{path}: {error}"
    missing = ", ".join(sorted(DEMO_TOPICS - topics))
    return f"no log in {folder} has {missing}" if missing else None


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
