"""Turning a protocol message into plain values."""

from typing import Any

from google.protobuf.message import Message


def as_plain(message: Message) -> dict[str, Any]:
    """Return every field of a message as values that JSON can hold. An absent field is None.

    Protobuf's own JSON form would turn large integers into strings, and leave absent fields out.
    """
    plain: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            value = dict(sorted(value.items()))
        elif field.is_repeated:
            value = [as_plain(each) for each in value] if field.message_type else list(value)
        elif field.has_presence and not message.HasField(field.name):
            value = None
        elif field.message_type:
            value = as_plain(value)
        plain[field.name] = value
    return plain
