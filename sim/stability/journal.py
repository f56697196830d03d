"""Every clearing of a search, appended to a file as it finishes, so that the search can resume."""

import json
from dataclasses import asdict, astuple
from pathlib import Path

from pydantic import TypeAdapter

from market.offers import Offer
from scenarios import InputError
from sim.results.folder import require_version
from sim.stability.plans import Answer, Request

VERSION = 1

_ANSWER: TypeAdapter[Answer] = TypeAdapter(Answer)


def load(path: Path) -> dict[Request, Answer]:
    """Reads the journal, or begins it. A last line that an interruption cut short is dropped."""
    content = path.read_bytes() if path.exists() else b""
    whole = content[: content.rfind(b"\n") + 1]
    if not whole:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"version": VERSION}) + "\n", encoding="utf-8")
        return {}
    answers = {}
    for number, line in enumerate(whole.splitlines(), start=1):
        try:
            entry = json.loads(line)
            if number == 1:
                require_version(path, entry["version"], VERSION)
                continue
            offers = {agent: Offer(*map(float, levers)) for agent, levers in entry["offers"]}
            answers[Request.of(offers, entry["solve"])] = _ANSWER.validate_python(entry["answer"])
        except InputError:
            raise
        except (ValueError, TypeError, KeyError):
            raise InputError(
                f"{path} is damaged in line {number}. Delete the file to search afresh."
            ) from None
    with path.open("r+b") as file:
        file.truncate(len(whole))
    return answers


def append(path: Path, request: Request, answer: Answer) -> None:
    offers = [(agent, astuple(offer)) for agent, offer in request.offers]
    entry = {"offers": offers, "solve": request.solve, "answer": asdict(answer)}
    with path.open("a", encoding="utf-8") as file:
        file.write(json.dumps(entry) + "\n")
