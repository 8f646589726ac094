"""A launcher's separation report in YAML, such as the one in SpaceX's rideshare guide."""

from collections.abc import Iterator

import yaml

from tlecast.errors import InputError
from tlecast.formats.readers.entry import Entry, Lines, Reading
from tlecast.formats.readers.launchers import separation
from tlecast.formats.readers.launchers.separation import Deployment, Value
from tlecast.formats.text import headings
from tlecast.formats.text.decoding import whole_text

_MOST_CHARS = 1 << 20
"""By choice; a launch of 150 satellites takes a tenth of it."""
_DEEPEST = 16
"""Real reports nest four deep."""
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
"""Every value stays text, so no tag builds an object and no date is read by YAML's own rules."""


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    first_line, first = next(lines)
    text = "\n" * min(first_line - 1, _MOST_CHARS) + f"{first}\n" + whole_text(lines, _MOST_CHARS, "a report in YAML")
    deployments: list[Deployment] = []
    try:
        _check_shape(text)
        for root in yaml.compose_all(text, _LOADER):
            listed: list[yaml.Node] = []
            shared = list(_values(root, "", listed))
            if len(shared) * len(listed) > _MOST_CHARS:
                raise InputError("too_large", "the report has too many keys and too many deployments")
            deployments += [Deployment(one.start_mark.line + 1, [*shared, *_values(one, "", [])]) for one in listed]
            if not listed and shared:
                deployments.append(Deployment(root.start_mark.line + 1, shared))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}: " if mark else ""
        raise InputError(
            "undecodable", f"{place}not valid YAML: {getattr(error, 'problem', 'a bad character')}"
        ) from None
    reading.may_end_early = True
    for entry in separation.entries_of(deployments, separation.date_in(text), reading):
        reading.ends_early = isinstance(entry.message, dict) and "velocity_km_s" not in entry.message
        yield entry


def _check_shape(text: str) -> None:
    """Aliases and nesting are refused before a tree is built, since a few lines of either can fill the memory."""
    if len(text) > 2 * _MOST_CHARS:
        raise InputError("too_large", f"a report in YAML may have at most {_MOST_CHARS:,} characters")
    depth = 0
    for event in yaml.parse(text, _LOADER):
        if isinstance(event, yaml.AliasEvent):
            raise InputError("undecodable", "a YAML alias is not read, since it could expand")
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if depth > _DEEPEST:
            raise InputError("too_large", f"the YAML is nested more than {_DEEPEST} deep")


def _values(node: yaml.Node, label: str, listed: list[yaml.Node]) -> Iterator[Value]:
    """The values under a node that mean something, each labelled with its path. Maps in a list go to `listed`."""
    if isinstance(node, yaml.MappingNode):
        for key, child in node.value:
            name = str(key.value)[:100]
            # A key such as `frame` means the same at any depth.
            is_whole = (heading := headings.heading_of(name)) and heading.quantity in headings.TEXT_KEYS
            yield from _values(child, name if is_whole else f"{label} {name}".strip(), listed)
    elif isinstance(node, yaml.SequenceNode) and not all(isinstance(item, yaml.ScalarNode) for item in node.value):
        listed += [item for item in node.value if isinstance(item, yaml.MappingNode)]
    else:
        value = Value(label, [node.value] if isinstance(node, yaml.ScalarNode) else [item.value for item in node.value])
        if separation.is_name(label) or any(headings.heading_of(name) for name, _ in separation.columns_of(value)):
            yield value
