"""The settings that a file states above or beside its numbers."""

import re
from dataclasses import dataclass
from fractions import Fraction

from . import headers, layout, units

# In these keys a space is any joint of words.
TIME_UNIT = "(?:horizontal|time|x|h) units?(?: label)?"
SIGNAL_UNIT = r"(?:vertical|y|v|signal|value|ch(?:annel)? \w|)\s?_?units?(?: label)?"
LENGTH_UNIT = "(?:length|depth|position|distance|x) units?"
_STEP = (
    "sampl(?:e|ing) (?:interval|period|time)|(?:x |t |time )?inc(?:rement)?|delta [xt]|dt|(?:time|t) (?:step|interval)"
    "|(?:h|horizontal|signal) resolution|resolution"
)
_RATE = "sampl(?:e|ing) (?:rate|freq(?:uency)?)|fs"
_UNIT = r"(?:[ _]*([(\[].{1,20}?[)\]]|(?<=[ _])[^\W\d]+))?"
# A value may follow its channel's name, as in CH1:2e-9.
_CHANNEL = r"(?:[a-z]+\d?:)?"


@dataclass(frozen=True)
class Preamble:
    lines: list[str]
    delimiter: str

    def values(self, key: str) -> list[str]:
        """Return the words that follow a key. It may be repeated for each channel, along a line or down the lines."""
        pattern, words = re.compile(rf"[\W_]*(?:{_joined(key)})\s*(?:[:=]|\s|$)(.*)", re.IGNORECASE), []
        for line in self.lines:
            cells = layout.split(line, self.delimiter) if self.delimiter != " " else [line]
            if cells and pattern.fullmatch(cells[0]):
                rests = [match[1] if (match := pattern.fullmatch(cell)) else cell for cell in cells]
                words += [re.sub(rf"(?i)^{_CHANNEL}", "", rest.strip(' "\t,;')).strip() for rest in rests]
        return [word for word in words if word and not layout.NUMBER.fullmatch(word)]

    def unit(self, key: str) -> str:
        return units.spelling(headers.normal("".join(self.values(key)[:1])))

    def step(self) -> Fraction | None:
        """Return the time step in seconds, from an interval or else from a rate."""
        mark = "[.]" if self.delimiter == "," else "[.,]"
        value = rf"\+?(\d{{1,30}}(?:{mark}\d{{0,30}})?(?:e[-+]?\d{{1,3}})?)(?![\d.]|:\d)[ \"]*([^\W\d][\w/]*)?"
        for key, power in ((_STEP, 1), (_RATE, -1)):
            pattern = rf"(?:^|[,;\t])[\s#%\"/]{{0,9}}(?:{_joined(key)}){_UNIT}[\s\":=,;|]+{_CHANNEL}{value}"
            for line in reversed(self.lines):
                if match := re.search(pattern, headers.normal(line), re.IGNORECASE):
                    unit = units.spelling(match[1] or match[3] or "") or (self.unit(TIME_UNIT) if power > 0 else "")
                    factor = units.to_si(re.sub(r"(?:sa?|samples) per s$|sps$", "hz", unit), (0, power))
                    if factor and 1e-100 < (size := Fraction(match[2].replace(",", "."))) < 1e100:
                        return (size * factor) ** power
        return None


def _joined(key: str) -> str:
    return key.replace(" ", "[ _-]?")
