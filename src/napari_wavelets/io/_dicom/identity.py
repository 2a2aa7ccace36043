"""Keeping a patient's name, ID and birth date out of the names that we give things."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any, Self

_NAMES = ("PatientName", "PatientBirthName", "OtherPatientNames")
_IDS = ("PatientID", "OtherPatientIDs")
# How exporters that keep to ASCII spell these, besides dropping the accent.
_SPELLED_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "æ": "ae", "ø": "oe", "å": "aa"})
# Anything shorter, such as an initial, counts only as a whole word.
_SHORTEST_WITHIN_A_WORD = 3


@dataclass(frozen=True, repr=False)
class Identity:
    """The words that would give a patient away."""

    words: frozenset[str]

    @classmethod
    def of(cls, dataset: Any) -> Self:
        names = " ".join(str(dataset.get(keyword) or "") for keyword in _NAMES).casefold()
        words = {*_words(names), *_words(names.translate(_SPELLED_OUT))}
        words |= {"".join(_words(str(dataset.get(keyword) or ""))) for keyword in _IDS}
        born = "".join(_words(str(dataset.get("PatientBirthDate") or "")))
        year, month, day = born[:4], born[4:6], born[6:]
        return cls(frozenset({*words, born, day + month + year, month + day + year} - {""}))

    def shows_in(self, text: str) -> bool:
        words = _words(text)
        joined = "".join(words)
        return any(
            word in (words if len(word) < _SHORTEST_WITHIN_A_WORD else joined)
            for word in self.words
        )


def series_title(dataset: Any) -> str:
    """A name that tells nothing of the patient, such as "CT series 3"."""
    modality = "".join(re.findall(r"\w", str(dataset.get("Modality") or ""))) or "DICOM"
    try:
        return f"{modality} series {int(dataset.get('SeriesNumber'))}"
    except (TypeError, ValueError, OverflowError):
        return f"{modality} series"


def _words(text: str) -> list[str]:
    unaccented = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return re.findall(r"[^\W_]+", unaccented.casefold())
