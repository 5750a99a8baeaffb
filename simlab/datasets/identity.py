"""Whether a folder's dataset is that of a specification, so that it may be continued."""

import json
from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path
from typing import Any

from simlab.bodies.urdf_reader import parse_urdf
from simlab.datasets.specification import CONTENTS, Specification, digest_of
from simlab.errors import InputError
from simlab.formats.hdf5 import open_hdf5
from simlab.formats.recording import stored_text

_MOST_OPENED, _MOST_TRIED = 500, 1000
# The first release put a built-in scenario's text into the digest, where its name is now.
_FIRST_SCRIPTS = Path(__file__).with_name("scripts_of_version_1.json")


def differences(folder: Path, stored: dict[str, Any], spec: Specification) -> list[str]:
    """The keys of the identity in which they differ."""
    changed = [key for key, value in spec.identity.items() if stored.get(key) != value]
    if changed == [CONTENTS] and any(
        digest_of(each) == stored.get(CONTENTS) for each in _as_stored(folder, spec)
    ):
        return []
    return changed


def _as_stored(folder: Path, spec: Specification) -> Iterator[list[str]]:
    """Its contents with the recordings' models, whose last digits vary with the linear algebra."""
    texts = set()
    for path in islice(folder.glob("episodes/*/*-0.h5"), _MOST_OPENED):
        try:
            with open_hdf5(path) as file:
                texts.add(stored_text(file, "body/urdf"))
        except (InputError, KeyError):
            continue  # `--verify` names it
    models = {text: parse_urdf(text, str(folder)) for text in texts}
    options = {text: [text] for text in spec.contents}
    for body in filter(None, (each.body for each in spec.bodies)):
        own = parse_urdf(body.urdf, spec.source)
        twins = [text for text, model in models.items() if model.equals(own)]
        options[body.urdf] = twins or [body.urdf]
    scripts = json.loads(_FIRST_SCRIPTS.read_text(encoding="utf-8"))
    for contents in islice(product(*(options[text] for text in spec.contents)), _MOST_TRIED):
        yield list(contents)
        yield [scripts.get(text, text) for text in contents]
