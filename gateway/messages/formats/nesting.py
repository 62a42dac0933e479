"""How deep a parser can go depends on its caller's stack, and a decision must not."""

# No JSON with as few objects and lists, or that `is_too_deep` has passed, exhausts a parser.
MOST_BRACKETS = 400
_SURE_DEPTH = MOST_BRACKETS // 2
TOO_DEEP = f"nested too deeply: over {_SURE_DEPTH} levels"

_ONE_KIND = bytes.maketrans(b"{}", b"[]")
_NO_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_BYTES_AT_ONCE = 4096


def has_few_brackets(value: bytes) -> bool:
    return value.count(b"{") + value.count(b"[") <= MOST_BRACKETS


def is_too_deep(value: bytes) -> bool:
    """True for any JSON of over 400 levels, and for none of up to 200.

    The exact depth would take a step of Python for each bracket.
    """
    if has_few_brackets(value):
        return False
    if b"\\" in value:
        value = value.replace(b"\\\\", b"..").replace(b'\\"', b"..")
    marks, depth, in_text = value.translate(_ONE_KIND, _NO_STRUCTURE), 0, 0
    for start in range(0, len(marks), _BYTES_AT_ONCE):
        pieces = marks[start : start + _BYTES_AT_ONCE].split(b'"')
        brackets = b"".join(pieces[in_text::2])
        in_text = (in_text + len(pieces) - 1) % 2
        for at in range(0, len(brackets), _SURE_DEPTH):
            some = brackets[at : at + _SURE_DEPTH]
            depth += 2 * some.count(b"[") - len(some)
            if depth > _SURE_DEPTH:
                return True
    return False
