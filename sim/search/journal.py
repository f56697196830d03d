"""Every clearing of a search, appended to a file as it finishes, so that the search can resume."""

import json
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from agents.search.requests import Answer, Request
from market.offers import AnyOffer, Offer, as_plain, from_plain
from scenarios import InputError
from sim.results.files import atomic_write
from sim.results.folder import require_version

VERSION = 4

_HEADER = json.dumps({"version": VERSION}) + "\n"
_ANSWER: TypeAdapter[Answer] = TypeAdapter(Answer)


def load(path: Path) -> dict[Request, Answer]:
    """Reads the journal, or begins it. A last line that an interruption cut short is dropped."""
    content = path.read_bytes() if path.exists() else b""
    whole = content[: content.rfind(b"\n") + 1]
    if not whole:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(_HEADER, encoding="utf-8")
        return {}
    answers = {}
    for number, line in enumerate(whole.splitlines(), start=1):
        try:
            entry = json.loads(line)
            if number == 1:
                require_version(path, entry["version"], VERSION)
                continue
            offers = {agent: _offer(levers) for agent, levers in entry["offers"]}
            request = Request.of(offers, entry["solve"], entry.get("commitment", ""))
            answers[request] = _ANSWER.validate_python(entry["answer"])
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError(
                f"{path} is damaged in line {number}. Delete the file to search afresh."
            ) from None
    if whole != content or not whole.startswith(_HEADER.encode()):
        with atomic_write(path) as file:
            file.write(_HEADER + whole.partition(b"\n")[2].decode())
    return answers


def _offer(levers: Any) -> AnyOffer:
    return Offer(*map(float, levers)) if isinstance(levers, list) else from_plain(levers)


def append(path: Path, request: Request, answer: Answer) -> None:
    offers = [(agent, as_plain(offer)) for agent, offer in request.offers]
    entry: dict[str, Any] = {"offers": offers, "solve": request.solve, "answer": vars(answer)}
    if request.commitment:
        entry["commitment"] = request.commitment
    with path.open("a", encoding="utf-8") as file:
        file.write(json.dumps(entry) + "\n")
