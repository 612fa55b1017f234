"""What a column's name says: that a standard defines it as an endpoint, or only that it may be one."""

import re
from collections.abc import Collection, Hashable

from koxkit.data.reading.table import words_of

# These are matched against the whole name, without its punctuation.
_STANDARDS = {
    "cBioPortal": re.compile(r"(os|dfs|dss|efs|pfs|rfs)(status|months)|dayslastfollowup"),
    "GDC": re.compile(
        r"vitalstatus|causeofdeath|yearofdeath|progressionorrecurrence|lastknowndiseasestatus"
        r"|daysto(death|lastfollowup|lastknowndiseasestatus|recurrence)"
    ),
    "TCGA-CDR": re.compile(
        r"(os|dfi|dss|pfi|pfs)time|(death|lastcontact)daysto|treatmentoutcomefirstcourse"
        r"|newtumorevent(type|site|siteother|dxdaysto)"
    ),
    "ADaM": re.compile(r"cnsr|evntdesc|cnsdtdsc|dth(fl|dt|dtc|dy|caus|causn)|lstalvdt|eos(stt|dt)|dcsreas"),
}
# Alone, these have other meanings, such as a platinum-free interval before baseline.
_BESIDE_THEIR_TIMES = frozenset({"os", "dfi", "dss", "pfi", "pfs"})
_GDC_ENTITIES = frozenset({"demographic", "diagnoses"})  # which its exports add to the names

_SUGGESTIVE = re.compile(
    r"\b(os|dss|css|dfs|dfi|pfs|pfi|rfs|efs|dmfs|ttp|vital|dead|los|competing)\b"
    r"|\b(death|died|deceas|mortalit|relaps|recurr|progression|censor|cumulative|discharge|respon(se|der))"
    r"|\b(follow ?up|last (contact|seen|visit)|length of stay|total dose)"
)
_OF_DEATH = re.compile(r"\b(death|dead|died|deceased|dthfl|cnsr|censored)\b")
_OF_THE_PAST = re.compile(r"\b(prior|previous|past|history|baseline|family|father|mother|parent)")


def bare(label: Hashable) -> str:
    return "".join(word for word in words_of(label) if word not in _GDC_ENTITIES)


def defining_standard(label: Hashable, bare_names: Collection[str]) -> str | None:
    """Give the standard that defines a name as an endpoint, if one does. `bare_names` are those of the whole table."""
    name = bare(label)
    if name in _BESIDE_THEIR_TIMES and f"{name}time" in bare_names:
        return "TCGA-CDR"
    return next((standard for standard, names in _STANDARDS.items() if names.fullmatch(name)), None)


def is_suggestive(label: Hashable) -> bool:
    words = " ".join(words_of(label))
    return bool(_SUGGESTIVE.search(words)) and not _OF_THE_PAST.search(words)


def may_be_judged(label: Hashable) -> bool:
    """Tell whether a name could count against its column, in some table."""
    return is_suggestive(label) or defining_standard(label, {f"{bare(label)}time"}) is not None


def speaks_of_death(label: Hashable) -> bool:
    """Tell whether a name suggests the end of follow-up.

    A relapse or a response may rightly be a changing covariate.
    """
    words = " ".join(words_of(label))
    return bool(_OF_DEATH.search(words)) and not _OF_THE_PAST.search(words)
