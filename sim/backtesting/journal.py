"""What a fit has worked out so far. A resumed fit takes the same steps, and reads their results."""

import json
from collections.abc import Callable
from typing import Any

from scenarios import InputError
from sim.results.files import atomic_write
from sim.results.folder import ResultFolder, require_version

FILE = "state/fit.json"
VERSION = 1


class Journal:
    def __init__(self, folder: ResultFolder) -> None:
        self._path = folder.claim(FILE)
        self._steps: dict[str, Any] = {}
        if self._path.is_file():
            try:
                content = json.loads(self._path.read_text("utf-8"))
                version, self._steps = content["version"], dict(content["steps"])
            except (ValueError, KeyError, TypeError) as error:
                raise InputError(f"{self._path} is damaged ({error}). Use --overwrite.") from None
            require_version(self._path, version, VERSION)

    def step(self, name: str, work: Callable[[], Any]) -> Any:
        """`name` must say all that the result depends on, and the result must suit JSON."""
        if name not in self._steps:
            self._steps[name] = json.loads(json.dumps(work()))
            with atomic_write(self._path) as file:
                file.write(json.dumps({"version": VERSION, "steps": self._steps}))
        return self._steps[name]
