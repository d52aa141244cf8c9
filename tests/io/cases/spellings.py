"""One document in the many ways that TOML allows: inline, dotted, under headers, out of order."""

import json

WAYS = ("inline", "dotted", "header")


def spelt(document, rng):
    """Return a random spelling of a document, with a numbered comment on every line."""
    lines, sections = _contents(document, [], [], rng)
    # An array's tables keep their order, and each is followed by its own before the next begins.
    queues = list(sections.values())
    while queues := [queue for queue in queues if queue]:
        lines += queues[rng.integers(len(queues))].pop(0)
    return "".join(f"{line}  # remark {n}.\n" for n, line in enumerate(lines))


def _contents(table, header, dots, rng):
    """Return a table's own lines, and by key the sections that stand under headers."""
    lines, sections = [], {}
    for key, value in table.items():
        path, way = [*header, *dots, key], rng.choice(WAYS)
        is_array = isinstance(value, list) and isinstance(value[0], dict) and not header + dots
        if isinstance(value, dict) and way == "dotted":
            more, inner = _contents(value, header, [*dots, key], rng)
            lines += more
            sections[key] = [section for queue in inner.values() for section in queue]
        elif isinstance(value, dict) and way == "header":
            more, inner = _contents(value, path, [], rng)
            queue = [section for queue in inner.values() for section in queue]
            # A table may follow those within it, and needs no header if it has no lines.
            own = [[f"[{_name(path, rng)}]", *more]] if more else []
            sections[key] = own + queue if rng.random() < 0.7 else queue + own
        elif is_array and way != "inline":
            sections[key] = []
            for entry in value:
                more, inner = _contents(entry, path, [], rng)
                sections[key].append([f"[[{_name(path, rng)}]]", *more])
                sections[key] += [section for queue in inner.values() for section in queue]
        else:
            lines += f"{_name([*dots, key], rng)} = {_inline(value, rng)}".split("\n")
    return lines, sections


def _name(path, rng):
    forms = (["{}"] * 4 * key.isidentifier() + ['"{}"', "'{}'"] for key in path)
    keys = (rng.choice(own).format(key) for own, key in zip(forms, path, strict=True))
    return rng.choice([".", ".", " . "]).join(keys)


def _inline(value, rng):
    if isinstance(value, list):
        entries = [_inline(entry, rng) for entry in value]
        return (
            f"[{', '.join(entries)}]"
            if rng.random() < 0.7
            else "[\n" + ",\n".join(entries) + ",\n]"
        )
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value, [], rng))} }}"
    return json.dumps(value)


def _pairs(table, dots, rng):
    for key, value in table.items():
        if isinstance(value, dict) and rng.random() < 0.3:
            yield from _pairs(value, [*dots, key], rng)
        else:
            yield f"{_name([*dots, key], rng)} = {_inline(value, rng)}"
