"""Diagnostics in the form from which the page words them."""

from typing import Any

from shamble.common.diagnostics import Diagnostic, Sentence


def as_message(diagnostic: Diagnostic) -> dict[str, Any]:
    return {
        **diagnostic.record(),
        "options": diagnostic.options,
        "location": diagnostic.location and diagnostic.location._asdict(),
        "facts": dict(diagnostic.facts),
        "sentences": [*map(_sentence, diagnostic.sentences)],
    }


def _sentence(sentence: Sentence) -> dict[str, Any]:
    """Its pieces are plain text, and options that the page may have controls for."""
    if isinstance(sentence, str):
        return {"code": "", "pieces": [sentence]}
    first, *texts = sentence.template.split("{}")
    pieces: list[Any] = [first]
    for blank, text in zip(sentence.blanks, texts, strict=True):
        flag, _, value = blank.partition(" ")
        pieces += [{"flag": flag, "value": value} if flag.startswith("--") else blank, text]
    return {"code": sentence.code, "pieces": pieces}
