"""What a column's title says of it."""

import re
import unicodedata
from functools import lru_cache

Role = str
"""One of `RECEIVERS` or `TIMES`, or "realization", "window", "receiver" or "count"."""
RECEIVERS = tuple(f"rx{number}" for number in range(1, 65))
TIMES: tuple[Role, ...] = ("arrival", "time", "end", "start")

_UNITS = {
    1e-9: "ns nsec nanosecond",
    1e-6: "us μs usec μsec microsec microsecond",
    1e-3: "ms msec millis millisec millisecond",
    1.0: "s sec second sek",
    60.0: "min minute",
    3600.0: "h hr hour",
}
SECONDS = {
    spelling: factor
    for factor, words in _UNITS.items()
    for word in words.split()
    for spelling in {word, word if word.endswith("s") else f"{word}s"}
}
_COUNT = "(?:counts?|molecules|(?:not|non)?cum(?:ulative|sum)?|total|absorbed)"
_UNIT = f"(?:(?:in)?(?P<unit>{'|'.join(sorted(SECONDS))}))?"
_TIME = "time|times|t|timestamp|datetime|elapsed|elapsedtime|clock|simtime|zeit|temps|tiempo|tempo"
_ARRIVAL = "(?:arrival|absorption|hit|hitting)"
_INDEX = "n|no|nr|number|id|j|k|(time)?step|slot|symbol|interval|iter(ation)?|cycle|measurement"
_RECEIVER = re.compile(f"{_COUNT}*(?:rx|r|receiver)0?([1-9][0-9]?){_COUNT}*")
_PATTERNS: dict[Role, str] = {
    "start": f"(?:tstart|start|starttime|timestart|t0){_UNIT}",
    "end": f"(?:tend|end|endtime|timeend|tstop|t1){_UNIT}",
    "time": f"(?:{_TIME}|время|时间|時間|시간|(?=sec|milli|minute)){_UNIT}",
    "arrival": f"(?!(?:hit|absorption)$)(?:t|timeof)?{_ARRIVAL}(?:times?)?{_UNIT}",
    "realization": "reali[sz]ation|run|trial|rep|repeat|repetition|replicate|seed",
    "window": "(?:window|index|idx|i|row|bin|sample|observation|obs|frame)(?:no|number|index|id)?",
    "receiver": "(?:receiver|rx|detector|sensor)(?:no|number|index|id|name)?",
    "count": f"{_COUNT}+|value|n|freq",
}
_NO_COUNT = re.compile(
    r"(/|per )\s*(m?s|sec|second|min)\b|\bs\^?[-−]1|\bk?hz\b|\brate\b|(\bx|×)\s*10|%", re.IGNORECASE
)
_LONGEST = 200


@lru_cache(maxsize=4096)
def key(title: str) -> str:
    """Without case, spacing or punctuation."""
    return "".join(_words(title))


@lru_cache(maxsize=4096)
def role_of(title: str) -> Role | None:
    if re.fullmatch(f"{_ARRIVAL}s", " ".join(_words(title))):  # a plural, unlike "arrival (s)"
        return "count"
    for match in map(_RECEIVER.fullmatch, reversed(spellings(title))):
        if match and int(match[1]) <= len(RECEIVERS):
            return f"rx{match[1]}"
    for role, pattern in _PATTERNS.items():
        keys = spellings(title) if role == "count" else [key(title)]
        if any(re.fullmatch(pattern, each) for each in keys):
            return role
    return None


def spellings(title: str) -> list[str]:
    """A count's column may have a remark in brackets, or the .1 that pandas gives a second one."""
    return [key(title), key(re.sub(r"[(\[].*[)\]]|(?<=\d)\.\d+$", "", title[:_LONGEST]))]


def receiver_of(label: str) -> Role | None:
    """The receiver that a cell such as "rx1" or 2 names."""
    number = re.fullmatch(r"(\d\d?)([.,]0+)?([eE]\+?0+)?", label)
    role = role_of(f"rx{number[1]}" if number else label)
    return role if role in RECEIVERS else None


def seconds_per_unit(title: str) -> float:
    for role in TIMES:
        if match := re.fullmatch(_PATTERNS[role], key(title)):
            return SECONDS.get(match["unit"], 1.0)
    return next((SECONDS[word] for word in _words(title)[:0:-1] if word in SECONDS), 1.0)


def is_unit(cell: str) -> bool:
    return bool(key(cell)) and bool(re.fullmatch(f"{_UNIT}|{_COUNT}+", key(cell)))


def is_index(title: str) -> bool:
    return title == "#" or role_of(title) == "window" or bool(re.fullmatch(_INDEX, key(title)))


def is_rate(title: str) -> bool:
    return bool(_NO_COUNT.search(unicodedata.normalize("NFKC", title[:_LONGEST])))


def says_cumulative(title: str) -> bool | None:
    """None where the title leaves it open, as "vacuum" and "diff of cumsum" do."""
    others = r"(?i:rx|receiver|r(?=\d)|counts?|total|absorbed|molecules)|\d"
    text = " ".join(_words(re.sub(f"(?<=[a-z])(?=[A-Z])|{others}", " ", title)))
    if re.search(r"\b(not|non|no|un|de|nicht) ?(ac)?[ck]um", text):
        return False
    if re.search(r"\b(diff|delta|δ|from\b|not\b|increment)", text):
        return None
    return True if re.search(r"\b(ac)?[ck]um(ul\w*|sum)?\b", text) else None


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", title[:_LONGEST]).casefold())
