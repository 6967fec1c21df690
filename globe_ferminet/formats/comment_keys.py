"""Cuts the comment line of an XYZ frame into keys with their values, and the prose between."""

import re
from typing import NamedTuple

from globe_ferminet.formats.keys import KEYS

GAP = " \0 "  # stands in the prose where a key and its value were

_KNOWN = "|".join([*KEYS.values(), r"(?:spin[ _-]?)?state", r"(?:[a-z]+_|length )?units?"])
_ABOUT_FILES = r"source|file(?:name)?|path|folder|dir(?:ectory)?|dataset|job|project"
_BOTH = r"charge ?(?:[/,]|and|&)? ?(?:spin )?mult(?:iplicity)?"
_VALUE = r"""
    "(?P<double>(?:\\.|[^"\\])*)" | '(?P<single>[^']*)' | (?P<list>\[[^\]]*\]+)
    | (?P<bare>(?:[+-]\ (?=\d))? (?:[^\s,;|] | ,(?=[\d.-]))*)
"""
_TOKEN = re.compile(
    rf"""
    (?P<both>(?-x:{_BOTH})) \s*[=:]?\s* (?P<numbers>[+-]?\d+[\s,/]+\d+) (?![\w.])
    | \w+:(?=[a-z_]+=)
    | (?: ["']?(?P<known>(?-x:{_KNOWN}|{_ABOUT_FILES}))["']? \s*(?::=?|=)
        | "(?P<quoted>[^"]+)" \s*[:=]
        | (?P<other>[^\s,;|=()\[\]{{}}"'\#!]+) \s*= )
      (?: \s+(?![a-z_]+\s*=) )? (?:{_VALUE})
    | [^\s,;|()\[\]{{}}\#!]+
    """,
    re.I | re.X,
)


class Pair(NamedTuple):
    key: str  # in lower case
    value: str
    text: str  # as it was written
    before: str  # the word of prose that precedes it, in lower case


def split_comment(line: str) -> tuple[list[Pair], str]:
    pairs, prose, end, before = [], "", 0, ""
    for token in _TOKEN.finditer(line):
        between, end = line[end : token.start()], token.end()
        before = "" if between.strip() else before
        if key := token["both"] or token["known"] or token["quoted"] or token["other"]:
            written = token.group("numbers", "double", "single", "list")
            value = next(filter(None, written), "") or (token["bare"] or "").rstrip("=.)]}\"'")
            key = "charge and multiplicity" if token["both"] else key.lower().lstrip("-$/%*")
            pairs.append(Pair(key, value, token[0].rstrip(")]}"), before))
        prose += between + (GAP if key else token[0])
        before = "" if key else token[0].lower()
    return pairs, prose + line[end:]
