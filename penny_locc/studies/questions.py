"""`tune`, `threshold`, `across` and `retrain`: what an experiment asks at each point, read and checked."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from penny_locc.errors import InputError, TooLargeError
from penny_locc.reading.fields import Name, Number, Spec, read_field, validate
from penny_locc.reading.messages import place, shown
from penny_locc.studies.variables import listed_values, varied_name

MAX_TUNED = 4  # the trials grow with the square of their number
MAX_ACROSS = 100
LOGARITHMIC_RATIO = 20  # a wider range of positive numbers is searched on that scale
DIGITS = 7  # of a trial's numbers, so that those which are printed repeat it

Setting = dict[str, Any]  # a value for each of a question's names


@dataclass(frozen=True)
class Span:
    name: str
    low: float
    high: float
    is_whole: bool = False

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and self.high >= LOGARITHMIC_RATIO * self.low

    def at(self, share: float) -> float:
        """The number that lies this share of the way through it."""
        if self.is_logarithmic:
            return self.rounded(self.low * (self.high / self.low) ** share)
        return self.rounded(self.low + (self.high - self.low) * share)

    def rounded(self, number: float) -> float:
        if self.is_whole:
            return round(number)
        # A narrow range, such as that of a fidelity near 1, needs more digits.
        digits = DIGITS + int(math.log10(max(1.0, max(-self.low, self.high) / (self.high - self.low))))
        return min(max(float(f"{number:.{digits}g}"), self.low), self.high)


class _Threshold(Spec):
    name: Name
    range: Any
    value: Number


@dataclass(frozen=True)
class Question:
    """`target` is the value that the threshold asks for."""

    tune: tuple[Span, ...]
    threshold: Span | None
    target: float
    across: dict[str, list[Any]]
    retrain: bool

    @property
    def spans(self) -> tuple[Span, ...]:
        return (*filter(None, [self.threshold]), *self.tune)

    @property
    def keys(self) -> list[str]:
        """Those that the experiment uses."""
        return [key for key in ("tune", "threshold", "across", "retrain") if getattr(self, key)]

    def members(self) -> Iterator[Setting]:
        """Each combination of `across`; one that is empty if there is none."""
        combinations = itertools.product(*self.across.values())
        return (dict(zip(self.across, values, strict=True)) for values in combinations)

    def to_dict(self) -> dict[str, Any]:
        content: dict[str, Any] = {
            "tune": {span.name: [span.low, span.high] for span in self.tune},
            "across": self.across,
            "retrain": self.retrain,
        }
        if (span := self.threshold) is not None:
            content["threshold"] = {"name": span.name, "range": [span.low, span.high], "value": self.target}
        return {key: content[key] for key in self.keys}


def read_question(
    data: Mapping[str, Any], mentioned: Collection[str], fixed: Collection[str], where: str
) -> Question:
    """`mentioned` are the variables in the experiment's file. Those that `--set` has `fixed` are left out."""

    def named(key: str, example: str) -> dict[str, object]:
        given, here = data[key], place(where, key)
        if given is not None and not (isinstance(given, Mapping) and given):
            raise InputError(f"{here}: found {shown(given)}. Give names with lists, as in {example}.")
        names = [varied_name(name, here, mentioned) for name in given or {}]
        _refuse_repeats(names, here)
        return {
            name: item for name, item in zip(names, (given or {}).values(), strict=True) if name not in fixed
        }

    tune = tuple(
        _span(name, ends, place(where, "tune", name))
        for name, ends in named("tune", "{alpha: [0.01, 0.5]}").items()
    )
    across = {
        name: listed_values(values, place(where, "across", name))
        for name, values in named("across", "{p: [0.3, 0.7]}").items()
    }
    threshold, target = None, 0.0
    if data["threshold"] is not None:
        spec = validate(_Threshold, data["threshold"], here := place(where, "threshold"))
        if (name := varied_name(spec.name, here, mentioned)) not in fixed:
            threshold, target = _span(name, spec.range, place(here, "range")), spec.value
    retrain = data["retrain"] is not None and read_field("retrain", bool, data, where)
    question = Question(tune, threshold, target, across, retrain)
    _check(question, where)
    return question


def _span(name: str, ends: object, where: str) -> Span:
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(f"{where}: found {shown(ends)}. Give the two ends of a range, as in [0.01, 0.5].")
    low, high = read_field("range", tuple[Number, Number], {"range": ends}, where.removesuffix(".range"))
    if not low < high or not math.isfinite(high - low):
        raise InputError(f"{where}: found [{low:g}, {high:g}]. Give the lower end first, and a higher one.")
    return Span(name, low, high)


def _check(question: Question, where: str) -> None:
    _refuse_repeats([*(span.name for span in question.spans), *question.across], where)
    if question.retrain and len(question.keys) > 1:
        raise InputError(
            f"{place(where, 'retrain')}: it follows the points of `vary`, and does not go with "
            f"`{question.keys[0]}`. Remove one of the two."
        )
    if len(question.tune) > MAX_TUNED:
        raise TooLargeError(
            f"{place(where, 'tune')}: {len(question.tune)} names are more than the limit of {MAX_TUNED}. "
            "Fix some, or give several links one variable."
        )
    if (count := math.prod(map(len, question.across.values()))) > MAX_ACROSS:
        raise TooLargeError(
            f"{place(where, 'across')}: {count:,} networks are more than the limit of {MAX_ACROSS}. "
            "Use fewer values."
        )


def _refuse_repeats(names: list[str], where: str) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{where}: {name} is given twice. Keep one of the two.")
