"""A JSON file as plain values."""

import json
from pathlib import Path
from typing import Any

from scenarios.faults import Fault, Findings, InputError
from scenarios.importers.draft import Draft
from scenarios.reading.text_rows import read_text
from scenarios.schema import limits


def read_json(path: Path, draft: Draft) -> dict[str, Any]:
    draft.file = path.name
    text = read_text(path, path.name, limits.FILE_BYTES, None, Findings())
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(Fault(f"is not JSON: {error.msg}", path.name, error.lineno)) from None
    except (RecursionError, ValueError):
        raise InputError(
            Fault("is nested too deeply, or holds too long a number", path.name)
        ) from None
    if not isinstance(document, dict):
        raise InputError(Fault("is JSON, but neither of pglib-uc nor of pandapower", path.name))
    return document
