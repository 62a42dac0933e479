"""A request as `explain` hears it."""

import json

from gateway.messages.records import Record
from gateway.tools.audit.checks import ExplainEngine


def heard(venue, sender, request):
    """The decision, its reasons and the grounds of its checks. The venue stays as it was."""
    engine = ExplainEngine()
    for piece in venue.engine.snapshot():
        engine.load(piece)
    (output, *_), grounds = engine.hear(Record(sender, venue.time_ms, json.dumps(request).encode()))
    return json.loads(output.body), output.reasons, grounds
