"""What was probably meant by a system file that has been refused. None of this sees a good file."""

import re
from collections.abc import Iterator, Mapping
from typing import Any
from unicodedata import normalize

from chaoslink.dynamics.expression import MAX_LENGTH, words
from chaoslink.dynamics.reading.source import NO_FUNCTIONS, WITHOUT_EQUATIONS
from chaoslink.errors import printable

_NO_DELAYS = f"delay terms are not supported; {WITHOUT_EQUATIONS}"
_NO_MAPS = f"maps are not supported, only differential equations; {WITHOUT_EQUATIONS}"
_ONE_OUTPUT = 'several outputs are not supported, as a stream has one signal; write output = "x"'

_TOP_KEYS = {"output": object, "start": object, "coupling": dict, "angles": list}
_TABLES = {
    "equations": '{ x = "v", v = "-x" }',
    "start": "{ x = 1, v = 0 }",
    "coupling": "{ x = 1 }",
}
_PYTHON = re.compile(r"^\s*(?:def \w+ ?\(|import \w|from [\w.]+ import )|\blambda [\w, ]+:", re.M)
_DERIVATIVE = re.compile(r"d_?(\w+?)(?:_?dt| ?/ ?dt)?|(\w+?)(?:_?dot|_?prime|['′\u0307]+|_t)")
_NEXT = re.compile(r"(\w+?)(?:_?(?:next|new)|_?[\[({] ?[a-z] ?\+ ?1 ?[\])}]|_[nk] ?\+? ?1)")
_DELAYED = r"(?:{0}) ?[\[(] ?t ?- ?[\w(.]|(?:{0})_?(?:tau|τ|lag|lagged|delay|delayed|past)\b"
_DELAY_CALL = re.compile(r"\b(?:delay|delayed|lag|past|history) ?\(")
_ITERATE = r"(?:{0})(?:_?[\[({{] ?[nki] ?(?:[-+] ?\d+ ?)?[\])}}]|_[nk]\b)"
_KEY = re.compile(r"(?:^|[{,])\s*([^\s=,{}\"#\[][^=,{}\"#]*?)\s*=")
_BARE_VALUE = re.compile(r"=\s*([^\s\"'{\[=#][^\"=#{}]*?)\s*(?:,\s*\S+\s*=|[}#]|$)")
_TOML_VALUE = re.compile(r"[-+]?\d[\d_]*(?:\.\d+)?(?:[eE][-+]?\d+)?|true|false")


def about_syntax(text: str, complaint: str) -> str | None:
    """For text that is not TOML. `complaint` is the parser's, which names the line."""
    if _PYTHON.search(text[:MAX_LENGTH]):
        return NO_FUNCTIONS
    lines, place = text.split("\n"), re.search(r"at line (\d+)|at end of document", complaint)
    if not place or any(quote in text for quote in "“”‘’"):
        return None
    number = min(int(place[1] or len(lines)), len(lines))
    line, where = lines[number - 1][:MAX_LENGTH], f"line {number}"
    if line.lstrip().startswith("```"):
        return f"{where} is a Markdown fence; remove it"
    unquoted = re.sub(r'"[^"]*"', '""', line)
    for key in _KEY.findall(unquoted):
        if _NEXT.fullmatch(key) and not key.isidentifier():
            return f"{where}: {_NO_MAPS}"
        if (state := _differentiated(key)) and not (key.isidentifier() and key.isascii()):
            return f"{where}: {_key_is_the_state(key, state)}"
        if key.isidentifier() and not key.isascii():
            return f'{where}: TOML needs quotes around this key; write "{printable(key)}" = ...'
    for value in _BARE_VALUE.findall(unquoted):
        if not _TOML_VALUE.fullmatch(value) and not re.fullmatch(r"[-+\d]+,\d+", value):
            return f'{where}: an expression needs quotes; write "{printable(value, 200)}"'
    return None


def about_table(table: Mapping[str, Any]) -> str | None:
    """For a table that is no system."""
    return next(_hints(table), None)


def _hints(table: Mapping[str, Any]) -> Iterator[str]:
    equations, parameters, definitions, start = (
        inner if isinstance(inner := table.get(key), dict) else {}
        for key in ("equations", "parameters", "definitions", "start")
    )
    kinds = {str(table.get(key)).lower() for key in ("kind", "type", "time")}
    if table.keys() & {"map", "discrete"} or kinds & {"map", "discrete"}:
        yield _NO_MAPS
    if table.keys() & {"delay", "delays", "history"} or kinds & {"delay", "dde"}:
        yield _NO_DELAYS
    output = table.get("output")
    listed = isinstance(output, str) and re.fullmatch(r"[\[(]?\w+(?:, ?\w+)+[\])]?", output)
    if "outputs" in table or isinstance(output, list | dict) or listed:
        yield _ONE_OUTPUT
    for key, example in _TABLES.items():
        if not isinstance(table.get(key, {}), dict):
            yield f"{key} must be a table of names and values; write {key} = {example}"
    # In TOML, a key written below [equations] silently becomes an equation.
    for section in ("parameters", "definitions", "equations"):
        for key, value in inner.items() if isinstance(inner := table.get(section), dict) else ():
            if key in _TOP_KEYS and key not in table and isinstance(value, _TOP_KEYS[key]):
                yield f"{key} stands under [{section}]; move it to the top of the file"

    known = {*equations, *parameters, *definitions}
    texts = [str(text)[:MAX_LENGTH] for text in (*equations.values(), *definitions.values())][:100]
    missing = {*start, *words(" ".join((*texts, str(output)[:MAX_LENGTH])))} - known
    for key in list(equations)[:100]:
        if (step := _NEXT.fullmatch(key[:80])) and (step[1] in missing or not key.isidentifier()):
            yield _NO_MAPS
        if (state := _differentiated(key)) and (state in missing or not key.isidentifier()):
            yield _key_is_the_state(key, state)
    states = "|".join(re.escape(name) for name in list(equations)[:100] if len(name) < 80)
    for text in texts if states else ():
        if _PYTHON.search(text):
            yield NO_FUNCTIONS
        for pattern, hint in ((_DELAYED, _NO_DELAYS), (_ITERATE, _NO_MAPS)):
            for found in re.finditer(rf"\b(?:{pattern.format(states)})", text):
                if found[0] not in known:
                    yield hint
        if _DELAY_CALL.search(text):
            yield _NO_DELAYS


def _differentiated(key: str) -> str | None:
    """x for dx, dx/dt, xdot, x' and the like."""
    found = _DERIVATIVE.fullmatch(normalize("NFD", key[:80]))
    return found[1] or found[2] if found else None


def _key_is_the_state(key: str, state: str) -> str:
    if key.endswith(("''", "′′")):
        return f'equations are of first order; write {state} = "v", and this one as v = "..."'
    return f"an equation's key is the state itself; write {state} in place of {printable(key)}"
